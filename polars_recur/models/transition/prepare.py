"""From a recipe to the solver's problem, with an account of the visits used."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial

import numpy as np

from polars_recur.design.coding import Coding
from polars_recur.design.codings import codings
from polars_recur.engine.follow_up import End
from polars_recur.engine.keys import Keys
from polars_recur.engine.recipe import Recipe
from polars_recur.engine.stores import Blocks
from polars_recur.errors import FitError, plural
from polars_recur.models.transition.account import ChosenVisits, VisitCounts
from polars_recur.models.transition.reading import TransitionOptions, read_visits
from polars_recur.options import option
from polars_recur.solvers.arrays import Sums
from polars_recur.solvers.transition.estimation import ChainProblem
from polars_recur.solvers.transition.series import MISSED, OBSERVED, ParameterLayout, VisitSeries
from polars_recur.solvers.whitening import Moments, Whitener
from polars_recur.verbs.lineage import lineage


@dataclass(frozen=True)
class _Moments(Sums):
    event: Moments
    after_observed: Moments
    after_missed: Moments

    @staticmethod
    def of(event: Coding, missing: Coding, chosen: ChosenVisits) -> "_Moments":
        frame, (before, _) = chosen.frame(), chosen.statuses
        of_missing = missing.matrix(frame).T
        by_origin = (Moments.of(of_missing[:, before == each]) for each in (OBSERVED, MISSED))
        return _Moments(Moments.of(event.matrix(frame).T), *by_origin)


@dataclass(frozen=True, eq=False)
class SeriesMaker:
    """Codes and whitens any subjects' visits in the same way."""

    event: Coding
    missing: Coding
    of_event: Whitener
    by_origin: Mapping[int, Whitener]

    @staticmethod
    def of(chosen: Blocks[ChosenVisits], options: TransitionOptions) -> "SeriesMaker":
        event, missing = codings(chosen.map(ChosenVisits.frame), options.event, options.missing)
        moments = chosen.sum(partial(_Moments.of, event, missing))
        by_origin = {
            OBSERVED: Whitener.of(moments.after_observed, missing.constant),
            MISSED: Whitener.of(moments.after_missed, missing.constant),
        }
        return SeriesMaker(event, missing, Whitener.of(moments.event, event.constant), by_origin)

    def __call__(self, chosen: ChosenVisits) -> VisitSeries:
        visits, used, frame = chosen.visits, chosen.used, chosen.frame()
        (before, status), units = chosen.statuses, visits.block.units
        of_missing = self.missing.matrix(frame).T
        for origin, whitener in self.by_origin.items():
            of_missing[:, before == origin] = whitener(of_missing[:, before == origin])
        subjects, subject = np.unique(visits.block.timeline.subject[used], return_inverse=True)
        units = units.among(subjects)
        return VisitSeries(
            units,
            units.of_subject[subject],
            np.ones(len(status)),
            before,
            status,
            visits.outcome[used],
            visits.undecided[used],
            chosen.opens[used],
            chosen.state[used],
            self.of_event(self.event.matrix(frame).T),
            of_missing,
        )

    def merged(self, chosen: ChosenVisits) -> VisitSeries:
        return self(chosen).merged()


@dataclass(frozen=True, eq=False)
class Prepared:
    options: TransitionOptions
    visits: Blocks[ChosenVisits]
    account: VisitCounts
    maker: SeriesMaker
    problem: ChainProblem
    histories: list[str]  # the columns that the panel's history verbs made
    assumes_dropout: bool  # at the start of every last run
    keys: Keys
    end: End
    n_stray: int

    @property
    def event(self) -> Coding:
        return self.maker.event

    @property
    def missing(self) -> Coding:
        return self.maker.missing


def prepare(recipe: Recipe, options: TransitionOptions) -> Prepared:
    read = read_visits(recipe, options)
    visits = read.pieces.map(partial(ChosenVisits.of, options)).hold()
    account = visits.sum(VisitCounts.of)
    _check_estimable(account, recipe, options)
    chosen = visits.where(ChosenVisits.has_any)
    maker = SeriesMaker.of(chosen, options)
    sizes = len(maker.event.columns), len(maker.missing.columns)
    problem = ChainProblem.of(
        chosen.map(maker.merged),
        ParameterLayout.of(*sizes, options.order, account.moves),
        maker.of_event.whitening,
        {origin: each.whitening for origin, each in maker.by_origin.items()},
        options.max_iterations,
    )
    origins = lineage(recipe)
    histories = origins.histories(options.covariates)
    by_grid = any(verb.keyword == "grid" for verb in origins[options.status or ""].verbs)
    assumed = by_grid or options.last_run == "dropout"
    return Prepared(
        options,
        visits,
        account,
        maker,
        problem,
        histories,
        assumed,
        recipe.keys,
        read.end,
        read.n_stray,
    )


def _check_estimable(account: VisitCounts, recipe: Recipe, options: TransitionOptions) -> None:
    if not account.n_in_a_row:
        raise FitError(
            "the transition model needs subjects who are observed at consecutive visits, but in "
            f"steps of {recipe.keys.stride} of `{recipe.keys.time}` there are none; pass the true "
            "spacing as " + option("every", ...) + ", number uneven visits 1, 2, 3, ... and use "
            "that as the time, or check any " + option("end", ...)
        )
    if not account.n_used_in_a_row:
        raise FitError(
            f"no consecutive observed visits are left to fit: null covariates "
            f"({by_column(account.nulls)}); check those columns"
        )
    if account.n_events in (0, n_seen := account.by_status[OBSERVED]):
        raise FitError(
            f"`{options.outcome}` is {account.n_events // n_seen} at all "
            f"{plural(n_seen, 'observed visit')} after each subject's first, so there is nothing "
            "to model; check the column"
        )


def by_column(counts: Mapping[str, int]) -> str:
    return ", ".join(f"`{name}` {count:,}" for name, count in sorted(counts.items()))
