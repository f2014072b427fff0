"""Run the multiplier bootstrap of an additive fit over its blocks."""

from functools import partial

import numpy as np
import polars as pl

from polars_recur.design.daily import Tiler
from polars_recur.design.selection import UsedRows
from polars_recur.errors import RecurError, check_whole
from polars_recur.models.additive.errors import AdditiveErrors
from polars_recur.models.daily import subjects
from polars_recur.models.daily.days import DayAccount
from polars_recur.models.daily.errors import ErrorKind
from polars_recur.options import option
from polars_recur.solvers.additive.multiplier import Suprema, increment_draws, t_scales
from polars_recur.solvers.additive.scores import Scorer
from polars_recur.solvers.arrays import Floats

MOST_DRAWN_VALUES = 100_000_000


def suprema(
    days: DayAccount,
    errors: AdditiveErrors,
    kind: ErrorKind,
    terms: list[int],
    draws: int,
    seed: int,
) -> Suprema:
    check_whole("draws", draws, least=20)
    check_whole("seed", seed, least=0)
    daily = days.daily
    if len(days.fitted) * len(terms) * draws > MOST_DRAWN_VALUES:
        raise RecurError(
            f"{draws:,} draws of {len(terms)} curves over {len(days.fitted):,} {daily.noun}s would "
            "take gigabytes; pass fewer " + option("terms", ...) + " or " + option("draws", ...)
        )
    ordered, scorer = subjects.units_in_order(daily.study), errors.scorer(kind)
    drawn = daily.study.used_rows.sum(
        partial(_draws, daily.tiler, ordered, scorer, terms, draws, seed)
    )
    if kind.is_jackknife:
        drawn *= np.sqrt(kind.variance(np.ones(draws))) * t_scales(kind.df, draws, seed)
    variance = errors.variances(kind).cumulative[:, terms]
    increments = scorer.solution.increments[:, terms]
    return Suprema.of(increments, drawn, variance, days.estimated[:, terms])


def _draws(
    tiler: Tiler,
    ordered: pl.Series,
    scorer: Scorer,
    terms: list[int],
    draws: int,
    seed: int,
    used_rows: UsedRows,
) -> Floats:
    rank = subjects.unit_ranks(ordered, used_rows)
    return increment_draws(tiler(used_rows), rank, scorer, terms, draws, seed)
