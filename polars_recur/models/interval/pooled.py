"""The pooled visits at risk with their covariates complete, and an account of how they arose."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from operator import attrgetter

import polars as pl

from polars_recur.clock import Clock
from polars_recur.design.coding import Coding
from polars_recur.design.codings import codings
from polars_recur.engine.block import Block
from polars_recur.engine.keys import Keys
from polars_recur.engine.recipe import Recipe
from polars_recur.engine.stores import Blocks
from polars_recur.errors import FitError, check_columns
from polars_recur.formula import levels
from polars_recur.formula.terms import Formula
from polars_recur.models.budget import Budget
from polars_recur.models.interval.follow_up import FirstEvents, FollowUp, FollowUpCounts, account
from polars_recur.models.interval.imputation import (
    Imputation,
    check_ordinal,
    completed,
    imputations,
)
from polars_recur.models.interval.integration import Completed, Integration, integration_columns
from polars_recur.solvers.arrays import Bools, Sums
from polars_recur.solvers.interval.integrated import Unknowns
from polars_recur.solvers.interval.likelihood import EventWindows
from polars_recur.solvers.interval.mixed import FittedGrowth
from polars_recur.solvers.variance import UnitSum

_IMPUTATION = {
    "column": pl.String,
    "method": pl.String,
    "n_imputed": pl.Int64,
    "residual_sd": pl.Float64,
}


@dataclass(frozen=True, eq=False)
class AtRisk:
    """Some subjects' visits at risk."""

    block: Block
    windows: EventWindows
    attended: Bools
    unknown: Mapping[str, Bools]  # the rows that were filled in, by column
    unknowns: Unknowns | None  # those that the fit integrates out

    @staticmethod
    def of(integration: Integration | None, piece: Completed) -> "AtRisk":
        piece, unknowns = (piece, None) if integration is None else integration.at_means(piece)
        visits, at_risk = piece.visits, piece.visits.at_risk
        unknown = {name: rows[at_risk] for name, rows in piece.unknown.items()}
        block = visits.block.filter(at_risk)
        return AtRisk(block, visits.windows(), visits.attended[at_risk], unknown, unknowns)


@dataclass(frozen=True)
class RiskCounts(Sums):
    n_subjects: int
    units: UnitSum[int]
    n_visits: int
    n_exact: int  # events

    @staticmethod
    def of(piece: AtRisk) -> "RiskCounts":
        timeline = piece.block.timeline
        subjects, n_exact = timeline.subject[timeline.is_first], (piece.windows.sizes == 1).sum()
        units = piece.block.units.count(subjects)
        return RiskCounts(len(subjects), units, len(timeline.step), int(n_exact))


@dataclass(frozen=True, eq=False)
class PooledVisits:
    pieces: Blocks[AtRisk]
    coding: Coding
    keys: Keys
    clock: Clock
    first_step: int
    followed: FollowUpCounts
    counts: RiskCounts
    imputation: pl.DataFrame  # a row for each imputed covariate
    noisy: list[Imputation]  # the covariates whose noise the fit ignores
    growth: FittedGrowth | None  # of those that it integrates out

    @staticmethod
    def of(
        recipe: Recipe,
        formula: Formula,
        ordinal: Collection[str],
        memory_gb: float,
        *,
        baseline: bool,
        integrate: bool,
    ) -> "PooledVisits":
        schema = recipe.schema
        check_columns(formula.covariates, schema)
        check_ordinal(ordinal, formula, schema)
        for factor in formula.factors:
            levels.is_categorical(factor, schema)  # checks the types
        budget = partial(_budget, memory_gb, len(formula.covariates) * integrate)
        follow_up = FollowUp.of(recipe, formula, budget, baseline=baseline)
        _refuse_one_outcome(follow_up.counts, formula)
        visits = follow_up.pieces
        visits = visits.map(FirstEvents.of_subjects_at_risk) if integrate else visits
        visits = visits.where(_has_rows)
        imputed = imputations(visits, formula, ordinal, schema)
        complete = (
            visits.where(FirstEvents.has_risk).map(partial(_completed, formula, imputed)).hold()
        )
        (coding,) = codings(complete.map(_frame_at_risk), formula)
        noisy, integration = [each for each in imputed if each.is_noisy and each.n_imputed], None
        if integrate and noisy:
            integration, noisy = Integration.of(complete, coding, noisy), []
            better = {each.name: each for each in integration.imputed}
            imputed = [better.get(each.name, each) for each in imputed]
        pieces = complete.map(partial(AtRisk.of, integration)).hold()
        table = [(each.name, each.method, each.n_imputed, each.residual_sd) for each in imputed]
        return PooledVisits(
            pieces,
            coding,
            recipe.keys,
            pieces.first(attrgetter("block.clock")),
            follow_up.first_step,
            follow_up.counts,
            pieces.sum(RiskCounts.of),
            pl.DataFrame([row for row in table if row[2]], _IMPUTATION, orient="row"),
            noisy,
            None if integration is None else integration.fitted,
        )

    def facts(self, clusters: dict[str, str]) -> dict[str, str]:
        """The lines that open the summary."""
        counts, followed = self.counts, self.followed
        return {
            "Formula": self.coding.formula.text,
            "Subjects": (
                f"{counts.n_subjects:,}: {counts.n_exact:,} with an exact event, "
                f"{followed.n_events - counts.n_exact:,} interval-censored, "
                f"{counts.n_subjects - followed.n_events:,} without an event"
            ),
            "Subjects left out": account(followed.subjects_left_out),
            **clusters,
            "Rows used": f"{followed.n_attended:,}",
            "Rows left out": account(followed.rows_left_out, "row"),
            "Missed visits": f"{counts.n_visits - followed.n_attended:,}",
            "Visit spacing": str(self.clock.stride),
        }


def _budget(memory_gb: float, n_integrated: int, n_columns: int) -> Budget:
    return Budget(memory_gb, 250 + 25 * integration_columns(n_integrated, n_columns))


def _has_rows(visits: FirstEvents) -> int:
    return len(visits.at_risk)


def _completed(formula: Formula, imputed: Sequence[Imputation], visits: FirstEvents) -> Completed:
    unknown = {each.name: visits.block.frame[each.name].is_null().to_numpy() for each in imputed}
    return Completed(replace(visits, block=completed(visits.block, formula, imputed)), unknown)


def _frame_at_risk(piece: Completed) -> pl.DataFrame:
    return piece.visits.block.frame.filter(piece.visits.at_risk)


def _refuse_one_outcome(counts: FollowUpCounts, formula: Formula) -> None:
    if not counts.n_events:
        raise FitError(
            f"no subject at risk has an event, so {formula.text!r} cannot be fitted (left out: "
            f"{account(counts.subjects_left_out)}); check the outcome and any filter"
        )
    if counts.n_events == counts.n_attended:
        raise FitError(
            f"every visit at risk has the event, so {formula.text!r} cannot be fitted; the table "
            "needs the visits without the event too"
        )
