"""The pooled visits at risk with their covariates complete, and an account of how they arose."""

from __future__ import annotations

from collections import Counter
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace

import numpy as np
import polars as pl

from polars_recur.design.coding import Coding
from polars_recur.engine.block import Block
from polars_recur.engine.recipe import Recipe
from polars_recur.errors import FitError, check_columns
from polars_recur.formula import levels
from polars_recur.formula.terms import Formula
from polars_recur.models.capacity import Capacity
from polars_recur.models.gathered import codings, unit_numbers
from polars_recur.models.interval.follow_up import FirstEvents, account, follow_up
from polars_recur.models.interval.imputation import Imputed, check_ordinal, impute
from polars_recur.models.interval.integration import integration, integration_columns
from polars_recur.solvers.arrays import Bools, Ints
from polars_recur.solvers.interval.integrated import Unknowns
from polars_recur.solvers.interval.likelihood import EventWindows

_IMPUTATION = {
    "column": pl.String,
    "method": pl.String,
    "n_imputed": pl.Int64,
    "residual_sd": pl.Float64,
}


@dataclass(frozen=True, eq=False)
class PooledVisits:
    block: Block
    coding: Coding
    windows: EventWindows
    attended: Bools
    filled: Bools  # missed, or attended with a covariate imputed
    imputation: pl.DataFrame  # a row for each imputed covariate
    first_step: int
    spacing: int
    subjects_left_out: Counter[str]
    rows_left_out: Counter[str]
    table_cautions: Sequence[str]
    noisy: list[Imputed]  # the covariates whose noise the fit ignores, without their values
    unknowns: Unknowns | None  # those that it integrates out

    @staticmethod
    def of(
        recipe: Recipe,
        formula: Formula,
        ordinal: Collection[str],
        capacity: Capacity,
        *,
        baseline: bool,
        integrate: bool,
    ) -> PooledVisits:
        schema = recipe.schema
        check_columns(formula.covariates, schema)
        check_ordinal(ordinal, formula, schema)
        for factor in formula.factors:
            levels.is_categorical(factor, schema)  # checks the types
        visits = follow_up(recipe, formula, capacity, baseline=baseline)
        _refuse_one_outcome(visits, formula)
        visits = visits.of_subjects_at_risk() if integrate else visits

        at_risk, imputed = visits.at_risk, impute(visits.block, formula, ordinal)
        visits = replace(
            visits, block=visits.block.with_columns(*(each.column for each in imputed))
        )
        block = visits.block.filter(at_risk)
        (coding,) = codings(block.frame, formula)
        capacity.check_visits(len(block.frame), len(coding.columns))
        noisy = [each for each in imputed if each.is_noisy and each.unknown[at_risk].any()]
        unknowns = None
        if integrate and noisy:
            capacity.check_visits(
                len(at_risk), integration_columns(len(noisy), len(coding.columns))
            )
            found = integration(visits, coding, noisy)
            better = {each.column.name: each for each in found.imputed}
            imputed = [better.get(each.column.name, each) for each in imputed]
            block = block.with_columns(*(each.column.filter(at_risk) for each in found.imputed))
            unknowns, noisy = found.unknowns, []
        table = [
            (each.column.name, each.method, int(each.unknown[at_risk].sum()), each.residual_sd)
            for each in imputed
        ]
        return PooledVisits(
            block,
            coding,
            visits.windows(),
            visits.attended[at_risk],
            np.logical_or.reduce([~visits.attended, *(each.unknown for each in imputed)])[at_risk],
            pl.DataFrame([row for row in table if row[2]], _IMPUTATION, orient="row"),
            visits.first_step,
            visits.spacing(),
            visits.subjects_left_out,
            visits.rows_left_out,
            visits.cautions,
            [
                replace(each, column=each.column.clear(), unknown=each.unknown[at_risk])
                for each in noisy
            ],
            unknowns,
        )

    @property
    def n_subjects(self) -> int:
        return int(np.count_nonzero(self.block.timeline.is_first))

    def numbers(self) -> tuple[Ints, Ints]:
        """Each row's subject and each subject's unit, numbered from 0."""
        timeline = self.block.timeline
        unit = unit_numbers(self.block, timeline.subject[timeline.is_first])
        return np.cumsum(timeline.is_first) - 1, unit

    @property
    def n_attended(self) -> int:
        return int(np.count_nonzero(self.attended))

    def facts(self, clusters: dict[str, str]) -> dict[str, str]:
        """The lines that open the summary."""
        sizes = self.windows.sizes
        n_exact = np.count_nonzero(sizes == 1)
        return {
            "Formula": self.coding.formula.text,
            "Subjects": (
                f"{self.n_subjects:,}: {n_exact:,} with an exact event, {len(sizes) - n_exact:,} "
                f"interval-censored, {self.n_subjects - len(sizes):,} without an event"
            ),
            "Subjects left out": account(self.subjects_left_out),
            **clusters,
            "Rows used": f"{self.n_attended:,}",
            "Rows left out": account(self.rows_left_out, "row"),
            "Missed visits": f"{len(self.attended) - self.n_attended:,}",
            "Visit spacing": str(self.block.clock.stride),
        }


def _refuse_one_outcome(visits: FirstEvents, formula: Formula) -> None:
    found = visits.found[visits.attended & visits.at_risk]
    if not found.any():
        raise FitError(
            f"no subject at risk has an event, so {formula.text!r} cannot be fitted (left out: "
            f"{account(visits.subjects_left_out)}); check the outcome and any filter"
        )
    if found.all():
        raise FitError(
            f"every visit at risk has the event, so {formula.text!r} cannot be fitted; the table "
            "needs the visits without the event too"
        )
