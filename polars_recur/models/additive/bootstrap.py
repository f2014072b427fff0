"""Run the multiplier bootstrap of an additive fit over its blocks."""

from functools import partial

import polars as pl

from polars_recur.design.daily import Tiler
from polars_recur.design.study import UsedRows
from polars_recur.errors import RecurError, check_whole
from polars_recur.models.daily import subjects
from polars_recur.models.daily.days import DayAccount
from polars_recur.solvers.additive.least_squares import AdditiveSolution
from polars_recur.solvers.additive.multiplier import Suprema, increment_draws
from polars_recur.solvers.arrays import Floats

MOST_DRAWN_VALUES = 100_000_000


def suprema(
    days: DayAccount,
    solution: AdditiveSolution,
    variance: Floats,
    terms: list[int],
    draws: int,
    seed: int,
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
    errors = study.used_rows.sum(
        partial(_draws, days.daily.tiler, ordered, solution, terms, draws, seed)
    )
    return Suprema.of(
        solution.increments[:, terms], errors, variance[:, terms], days.estimated[:, terms]
    )


def _draws(
    tiler: Tiler,
    ordered: pl.Series,
    solution: AdditiveSolution,
    terms: list[int],
    draws: int,
    seed: int,
    used_rows: UsedRows,
) -> Floats:
    rank = subjects.ranks(ordered, used_rows)
    return increment_draws(tiler(used_rows), rank, solution, terms, draws, seed)
