"""Run the multiplier bootstrap of an additive fit over its blocks."""

from functools import partial

import polars as pl

from polars_recur.design.daily import Tiler
from polars_recur.design.sample import Sample
from polars_recur.errors import RecurError, check_whole
from polars_recur.models.daily import subjects
from polars_recur.models.daily.days import Days
from polars_recur.solvers.additive import Solution
from polars_recur.solvers.arrays import Floats
from polars_recur.solvers.multiplier import Suprema, increment_draws

MOST_DRAWN_VALUES = 100_000_000


def suprema(
    days: Days, solution: Solution, variance: Floats, terms: list[int], draws: int, seed: int
) -> Suprema:
    check_whole("draws", draws, least=20)
    check_whole("seed", seed, least=0)
    if len(days.fitted) * len(terms) * draws > MOST_DRAWN_VALUES:
        raise RecurError(
            f"{draws:,} draws of {len(terms)} curves over {len(days.fitted):,} days would take "
            "gigabytes; pass fewer `terms=` or `draws=`"
        )
    study = days.daily.study
    ordered = subjects.in_order(study)
    errors = study.samples.sum(
        partial(_draws, days.daily.tiler, ordered, solution, terms, draws, seed)
    )
    return Suprema.of(
        solution.increments[:, terms], errors, variance[:, terms], days.estimated[:, terms]
    )


def _draws(
    tiler: Tiler,
    ordered: pl.Series,
    solution: Solution,
    terms: list[int],
    draws: int,
    seed: int,
    sample: Sample,
) -> Floats:
    rank = subjects.ranks(ordered, sample)
    return increment_draws(tiler(sample), rank, solution, terms, draws, seed)
