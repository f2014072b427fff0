"""Split an additive fit's effects: by path, and into each term's events."""

from functools import partial

import numpy as np
import polars as pl

from polars_recur.models.additive.errors import AdditiveErrors
from polars_recur.models.daily.days import DayAccount
from polars_recur.models.daily.errors import ErrorKind
from polars_recur.models.tidy import estimates
from polars_recur.solvers.additive import paths
from polars_recur.solvers.additive.attribution import shares, term_totals
from polars_recur.solvers.additive.errors import above_noise


def by_path(
    days: DayAccount, errors: AdditiveErrors, kind: ErrorKind, terms: list[int], level: float
) -> pl.DataFrame:
    daily, scorer = days.daily, errors.scorer(kind)
    solution = scorer.solution
    direct = paths.direct_influence(solution, daily.basis)
    increments = paths.increments(solution, direct, days.sums)
    changes = daily.tiles.sum(partial(paths.sandwich_sums, scorer=scorer, direct=direct)).total()
    squares = above_noise(changes.cumsum(0), solution.noise[..., None])
    variance = kind.variance(squares) * errors.known(kind)[..., None]
    curves = pl.DataFrame({"term": days.names})[terms].join(
        pl.DataFrame({"effect": paths.EFFECTS}), how="cross", maintain_order="left_right"
    )
    estimate, variance = (
        daily.carried(each[:, terms]).ravel() for each in (increments.cumsum(0), variance)
    )
    return daily.labels(curves).hstack(estimates(estimate, variance, level, kind.df))


def attribution(
    days: DayAccount, errors: AdditiveErrors, kind: ErrorKind, level: float
) -> pl.DataFrame:
    daily = days.daily
    totals = term_totals(daily.tiles.sum, days.sums, daily.basis)
    events = (totals * errors.scorer(kind).solution.increments).sum(0)
    covariance = errors.of_weighted_sum(kind, totals)
    share, of_share = shares(events, covariance)
    # Every share needs the error of the total, and so of each term that has a part in it.
    of_share *= (errors.known(kind)[-1] | (events == 0)).all()
    counted = estimates(events, np.diag(covariance), level, kind.df)
    shared = estimates(share, of_share, level, kind.df)
    limits = pl.col("std_error", "conf_low", "conf_high")
    return pl.DataFrame(
        {"term": days.names, "events": counted["estimate"], "share": shared["estimate"]}
    ).hstack([*counted.select(limits), *shared.select(limits.name.prefix("share_"))])
