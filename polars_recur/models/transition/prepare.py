"""From a recipe to the solver's problem, with an account of the visits used."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from operator import itemgetter

import numpy as np
import polars as pl

from polars_recur.design.coding import Coding
from polars_recur.design.study import Selection, check_terms
from polars_recur.engine.follow_up import End, check_end
from polars_recur.engine.recipe import Recipe
from polars_recur.errors import DataError, FitError, check_columns, plural
from polars_recur.formula import levels
from polars_recur.formula.terms import Formula
from polars_recur.models.capacity import Capacity
from polars_recur.models.transition.visits import Attendance, Visits
from polars_recur.solvers.arrays import Bools, Ints, Numbers
from polars_recur.solvers.history import Timeline
from polars_recur.solvers.transition.estimation import ChainProblem
from polars_recur.solvers.transition.series import (
    MISSED,
    OBSERVED,
    VisitSeries,
    lagged_states,
    until_incomplete,
)
from polars_recur.solvers.whitening import whiten
from polars_recur.values import without_nan
from polars_recur.verbs.lineage import lineage


@dataclass(frozen=True)
class TransitionOptions:
    event: Formula
    missing: Formula
    outcome: str
    order: int
    status: str | None
    end: End
    max_iterations: int
    memory_gb: float

    @property
    def covariates(self) -> list[str]:
        return list(dict.fromkeys([*self.event.covariates, *self.missing.covariates]))

    @property
    def capacity(self) -> Capacity:
        """About twice the measured peak of a fit, which leaves room for a bootstrap sample."""
        working_bytes = 250 + (20 << self.order)
        return Capacity("transition", self.memory_gb, working_bytes, column_bytes=30)

    @property
    def lags(self) -> list[str]:
        return [f"{self.outcome}_lag{k}" for k in range(1, self.order + 1)]


@dataclass(frozen=True, eq=False)
class VisitAccount:
    """All the visits, whether or not they enter the likelihood."""

    keys: pl.DataFrame  # the id and the time
    timeline: Timeline
    status: Numbers
    outcome: Numbers
    used: Bools
    nulls: Counter[str]  # visits without a value, by column
    carried: Counter[str]
    n_after_end: int
    end: End

    def count(self, status: int) -> int:
        return int(np.count_nonzero(self.used & (self.status == status)))

    @property
    def longest_gap(self) -> int:
        not_missed = np.flatnonzero(self.status != MISSED)
        return int(np.diff(not_missed, append=len(self.status)).max()) - 1

    @property
    def n_subjects(self) -> int:
        return int(np.count_nonzero(self.timeline[self.used].is_first))

    @property
    def n_holes(self) -> int:
        """Observed visits left out, of subjects who are in the fit."""
        in_fit = (
            np.isin(self.timeline.subject, self.timeline.subject[self.used])
            & ~self.timeline.is_first
        )
        return int(np.count_nonzero(in_fit & ~self.used & (self.status == OBSERVED)))

    @property
    def n_rows(self) -> int:
        """The observed visits in the likelihood, and the first ones on which it conditions."""
        return self.n_subjects + self.count(OBSERVED)


@dataclass(frozen=True, eq=False)
class Prepared:
    options: TransitionOptions
    account: VisitAccount
    event: Coding
    missing: Coding
    problem: ChainProblem
    histories: list[str]  # the columns that the panel's history verbs made


def prepare(recipe: Recipe, options: TransitionOptions) -> Prepared:
    pieces, end = _read(recipe, options)
    order, timeline = _in_order_of_id(pieces)
    frame = pl.concat([piece.block.frame for piece in pieces])[order]
    status = np.concatenate([piece.status for piece in pieces])[order]
    outcome = np.concatenate([piece.outcome for piece in pieces])[order]

    opens, state = lagged_states(timeline, status, outcome, options.order)
    complete, nulls = ~timeline.is_first, Counter[str]()
    for name in options.covariates:
        is_null = without_nan(frame[name]).is_null().to_numpy() & ~timeline.is_first
        complete, nulls[name] = complete & ~is_null, int(np.count_nonzero(is_null))
    used = until_incomplete(opens, complete)
    account = VisitAccount(
        frame[[*recipe.keys.id, recipe.keys.time]],
        timeline,
        status,
        outcome,
        used,
        +nulls,
        sum((piece.carried for piece in pieces), Counter[str]()),
        sum(piece.n_after_end for piece in pieces),
        end,
    )
    _check_estimable(account, recipe, options)

    frame, before = frame.filter(pl.Series(used)), np.roll(status, 1)[used]
    event, missing = _codings(frame, options)
    options.capacity.check_visits(len(used), len(event.names + missing.names))
    of_event, of_missing = event.matrix(frame).T, missing.matrix(frame).T
    by_origin = {}
    for origin in (OBSERVED, MISSED):
        design = of_missing.compress(before == origin, axis=1)
        by_origin[origin] = whiten(design, missing.constant)
        of_missing[:, before == origin] = design
    whitening = whiten(of_event, event.constant)
    series = VisitSeries(
        timeline.subject[used],
        before,
        status[used],
        outcome[used],
        opens[used],
        state[used],
        of_event,
        of_missing,
    )
    problem = ChainProblem.of(series, options.order, whitening, by_origin, options.max_iterations)
    histories = lineage(recipe).histories(options.covariates)
    return Prepared(options, account, event, missing, problem, histories)


def _read(recipe: Recipe, options: TransitionOptions) -> tuple[list[Visits], End]:
    """The visits of each block, which are counted before any are made, and the end."""
    attendance = Attendance(
        Selection(options.event), options.covariates, options.status, options.end
    )
    named = [name for name in (options.status, options.end) if isinstance(name, str)]
    columns = [*attendance.selection.columns, *options.covariates, *named]
    check_columns(columns, recipe.schema)
    check_terms(recipe, options.event)
    check_terms(recipe, options.missing)
    check_end(recipe.empty, options.end)
    n_terms = len(options.event.terms + options.missing.terms)
    options.capacity.check_source(recipe, n_terms, unused="outside follow-up")

    blocks = recipe.blocks(columns).hold()
    last_seen, clock = max(blocks.each(attendance.last_seen), key=itemgetter(0))
    if last_seen < 0:
        raise DataError(f"`{options.outcome}` is never observed; check the column and any filter")
    n_visits = blocks.sum(partial(attendance.n_visits, last_seen=last_seen))
    options.capacity.check_visits(n_visits, n_terms)
    end = clock.times(pl.Series([last_seen])).item() if options.end is None else options.end
    return list(blocks.each(partial(attendance.visits, last_seen=last_seen))), end


def _in_order_of_id(pieces: list[Visits]) -> tuple[Ints, Timeline]:
    """Order subjects by their ids as text, so that a seed always draws the same bootstrap."""
    blocks = [piece.block for piece in pieces]
    labels = np.array([str(id) for block in blocks for id in block.ids])
    rank = np.argsort(np.argsort(labels, kind="stable"))
    offsets = np.cumsum([0, *(len(block.ids) for block in blocks[:-1])])
    subject = np.concatenate(
        [
            rank[offset + block.timeline.subject]
            for offset, block in zip(offsets, blocks, strict=True)
        ]
    )
    order = np.argsort(subject, kind="stable")
    return order, Timeline(subject, np.concatenate([block.timeline.step for block in blocks]))[
        order
    ]


def _check_estimable(account: VisitAccount, recipe: Recipe, options: TransitionOptions) -> None:
    seen = account.status == OBSERVED
    in_a_row = seen & np.roll(seen, 1) & ~account.timeline.is_first
    if not in_a_row.any():
        raise FitError(
            "the transition model needs subjects who are observed at consecutive visits, but in "
            f"steps of {recipe.keys.stride} of `{recipe.keys.time}` there are none; pass the true "
            "spacing as `every=`, number uneven visits 1, 2, 3, ... and use that as the time, or "
            "check any `end=`"
        )
    if not (in_a_row & account.used).any():
        raise FitError(
            f"no consecutive observed visits are left to fit: null covariates "
            f"({by_column(account.nulls)}); check those columns"
        )
    outcomes = account.outcome[seen & account.used]
    if outcomes.min() == outcomes.max():
        raise FitError(
            f"`{options.outcome}` is {outcomes[0]} at all {plural(len(outcomes), 'observed visit')}"
            " after each subject's first, so there is nothing to model; check the column"
        )


def _codings(frame: pl.DataFrame, options: TransitionOptions) -> tuple[Coding, Coding]:
    factors = {f.name: f for f in [*options.event.factors, *options.missing.factors]}
    settled = {
        name: levels.settle(factor, levels.distinct(frame[factor.columns[0]]))
        for name, factor in factors.items()
        if levels.is_categorical(factor, frame.schema)
    }
    return Coding.of(options.event, settled), Coding.of(options.missing, settled)


def by_column(counts: Mapping[str, int]) -> str:
    return ", ".join(f"`{name}` {count:,}" for name, count in sorted(counts.items()))
