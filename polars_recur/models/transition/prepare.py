"""From a recipe to the solver's problem, with an account of the visits used."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import polars as pl

from polars_recur.design.coding import Coding
from polars_recur.engine.follow_up import End
from polars_recur.engine.recipe import Recipe
from polars_recur.errors import FitError, plural
from polars_recur.models.gathered import codings, gathered, unit_numbers
from polars_recur.models.transition.reading import TransitionOptions, read_visits
from polars_recur.options import option
from polars_recur.solvers.arrays import Bools, Numbers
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


@dataclass(frozen=True, eq=False)
class VisitAccount:
    """All the visits up to any dropout, whether or not they enter the likelihood."""

    keys: pl.DataFrame  # the id and the time
    timeline: Timeline
    status: Numbers
    outcome: Numbers
    undecided: Bools  # the dropouts that may instead have missed every later visit
    used: Bools
    listed: Bools  # which visits of the solver's series are the used ones here
    nulls: Counter[str]  # visits without a value, by column
    carried: Counter[str]
    n_after_end: int
    n_stray: int
    n_repeats: int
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
    assumes_dropout: bool  # at the start of every last run
    cluster: str | None
    table_cautions: Sequence[str]


def prepare(recipe: Recipe, options: TransitionOptions) -> Prepared:
    read = read_visits(recipe, options)
    # In order of their labels as text, so that a seed always draws the same bootstrap.
    block, order = gathered([piece.block for piece in read.pieces], as_text=True)
    frame, timeline = block.frame, block.timeline
    status, outcome, undecided, beyond = (
        np.concatenate([getattr(piece, name) for piece in read.pieces])[order]
        for name in ("status", "outcome", "undecided", "beyond")
    )

    opens, state = lagged_states(timeline, status, outcome, options.order)
    complete, nulls = ~timeline.is_first, Counter[str]()
    for name in options.covariates:
        is_null = without_nan(frame[name]).is_null().to_numpy() & ~timeline.is_first
        complete, nulls[name] = complete & ~is_null, int(np.count_nonzero(is_null & ~beyond))
    used = until_incomplete(opens, complete)
    account = VisitAccount(
        frame[[*recipe.keys.id, recipe.keys.time]].filter(pl.Series(~beyond)),
        timeline[~beyond],
        status[~beyond],
        outcome[~beyond],
        undecided[~beyond],
        used[~beyond],
        listed=~beyond[used],
        nulls=+nulls,
        carried=sum((piece.carried for piece in read.pieces), Counter[str]()),
        n_after_end=sum(piece.n_after_end for piece in read.pieces),
        n_stray=read.n_stray,
        n_repeats=block.n_repeats,
        end=read.end,
    )
    _check_estimable(account, recipe, options)

    status = np.where(undecided, MISSED, status).astype(np.int8)
    frame, before = frame.filter(pl.Series(used)), np.roll(status, 1)[used]
    event, missing = codings(frame, options.event, options.missing)
    options.capacity.check_visits(len(used), len(event.names + missing.names))
    of_event, of_missing = event.matrix(frame).T, missing.matrix(frame).T
    by_origin = {}
    for origin in (OBSERVED, MISSED):
        design = of_missing.compress(before == origin, axis=1)
        by_origin[origin] = whiten(design, missing.constant)
        of_missing[:, before == origin] = design
    whitening = whiten(of_event, event.constant)
    series = VisitSeries(
        unit_numbers(block, timeline.subject[used]),
        before,
        status[used],
        outcome[used],
        undecided[used],
        opens[used],
        state[used],
        of_event,
        of_missing,
    )
    problem = ChainProblem.of(series, options.order, whitening, by_origin, options.max_iterations)
    origins = lineage(recipe)
    histories = origins.histories(options.covariates)
    by_grid = any(verb.keyword == "grid" for verb in origins[options.status or ""].verbs)
    assumed, cluster = by_grid or options.last_run == "dropout", recipe.keys.cluster
    return Prepared(
        options, account, event, missing, problem, histories, assumed, cluster, read.cautions
    )


def _check_estimable(account: VisitAccount, recipe: Recipe, options: TransitionOptions) -> None:
    seen = account.status == OBSERVED
    in_a_row = seen & np.roll(seen, 1) & ~account.timeline.is_first
    if not in_a_row.any():
        raise FitError(
            "the transition model needs subjects who are observed at consecutive visits, but in "
            f"steps of {recipe.keys.stride} of `{recipe.keys.time}` there are none; pass the true "
            "spacing as " + option("every", ...) + ", number uneven visits 1, 2, 3, ... and use "
            "that as the time, or check any " + option("end", ...)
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


def by_column(counts: Mapping[str, int]) -> str:
    return ", ".join(f"`{name}` {count:,}" for name, count in sorted(counts.items()))
