"""The algorithm of Farrington et al. (1996) as improved by Noufaily et al. (2013).

    log E[y(t)] = log population(t) + α(season of t) + β t,    Var y(t) = φ E[y(t)]

It is fitted twice, the second time with past outbreaks weighted down, and the limit is a negative
binomial quantile. To agree with `farringtonFlexible` in R's surveillance, the iterations start and
stop as in R's `glm`, and φ is taken from the last one's working weights.
"""

from dataclasses import dataclass, fields
from itertools import pairwise
from typing import Literal

import numpy as np
from scipy.special import ndtr, ndtri, stdtr, xlogy

from polars_recur.solvers.arrays import Bools, Floats, Ints, Numbers
from polars_recur.solvers.counts import tails

_MOST_ITERATIONS = 25
_TOLERANCE = 1e-8
_POWERS = {"2/3": 2 / 3, "1/2": 1 / 2, "none": 1.0}


@dataclass(frozen=True)
class FarringtonControl:
    """R's names, with Noufaily's values."""

    b: int = 5
    w: int = 3
    noPeriods: int = 10
    pastWeeksNotIncluded: int = 26
    reweight: bool = True
    weightsThreshold: float = 2.58
    trend: bool = True
    pThresholdTrend: float = 1.0
    limit54: tuple[int, int] = (5, 4)
    thresholdMethod: Literal["nbPlugin", "muan", "delta"] = "nbPlugin"
    powertrans: Literal["2/3", "1/2", "none"] = "2/3"
    epochAsDate: bool = True


@dataclass(frozen=True)
class _Regression:
    """Each is [series]."""

    predictor: Floats  # at the step to be judged, without the offset
    error: Floats  # its standard error
    dispersion: Floats
    trend_p: Floats
    converged: Bools

    def take(self, which: Bools, other: "_Regression") -> None:
        for field in fields(self):
            getattr(self, field.name)[which] = getattr(other, field.name)


def seasons_of(references: Ints, control: FarringtonControl) -> tuple[Ints, Ints]:
    """The steps to fit, and the season of each; season 0 is that of the step to be judged.

    `references` are that step, and the same time in each year before.
    """
    now, w, n_between = int(references[0]), control.w, control.noPeriods - 1
    season = np.full(now + 1, -1)
    season[max(now - w, 0) :] = 0
    for later, earlier in pairwise(references):
        season[earlier - w : earlier + w + 1] = 0
        if n_between:
            length, rest = divmod(later - earlier - 2 * w - 1, n_between)
            lengths = length + (np.arange(n_between) < rest)
            season[earlier + w + 1 : later - w] = np.repeat(np.arange(n_between) + 1, lengths)
    steps = np.flatnonzero(season[: max(now - control.pastWeeksNotIncluded, 0)] >= 0)
    return steps, np.unique(season[steps], return_inverse=True)[1]


def judge(
    observed: Numbers, exposure: Floats, references: Ints, control: FarringtonControl, alpha: float
) -> Floats:
    """[3, series]: the expected count, the upper limit and the p-value; NaN where there is none."""
    now, (steps, season) = int(references[0]), seasons_of(references, control)
    found, size = np.full((3, observed.shape[1]), np.nan), exposure[steps]
    fit_for = (exposure[now] > 0) & (size[season == 0] > 0).any(axis=0)
    fit_for &= np.count_nonzero(size, axis=0) > season.max() + 2
    y, size = (observed[steps] * (size > 0).astype(np.float64))[:, fit_for], size[:, fit_for]
    time, offset = (steps - now)[:, None].astype(np.float64), np.log(exposure[now, fit_for])
    trend = control.trend and control.b >= 3
    fit = _fit_twice(y, size, season, time if trend else None, control)
    if trend:
        plausible = np.exp(fit.predictor + offset) <= y.max(axis=0)
        drop = ~(fit.converged & (fit.trend_p < control.pThresholdTrend) & plausible)
        fit.take(drop, _fit_twice(y[:, drop], size[:, drop], season, None, control))
    mean, count = np.exp(fit.predictor + offset), observed[now, fit_for] * 1.0
    limits = np.array([mean, *_limit(count, mean, fit, control, alpha)])
    found[:, fit_for] = np.where(fit.converged, limits, np.nan)
    return found


def _limit(
    count: Floats, mean: Floats, fit: _Regression, control: FarringtonControl, alpha: float
) -> tuple[Floats, Floats]:
    sds = -ndtri(alpha)
    if control.thresholdMethod == "delta":
        power = _POWERS[control.powertrans]
        error = power * mean ** (power - 0.5) * np.sqrt(fit.dispersion + mean * fit.error**2)
        upper = (mean**power + sds * error) ** (1 / power)
        return upper, ndtr((mean**power - count**power) / error)
    if control.thresholdMethod == "muan":
        mean = np.exp(np.minimum(np.log(mean) + sds * fit.error, 34))
    p_value = tails.beyond(np.maximum(count - 1, 0), mean, fit.dispersion)
    return tails.quantile(1 - alpha, mean, fit.dispersion), np.where(count > 0, p_value, 1)


def _fit_twice(
    y: Floats, size: Floats, season: Ints, time: Floats | None, control: FarringtonControl
) -> _Regression:
    seen = (size > 0).astype(np.float64)
    fit, mean, leverage = _fit(y, size, seen, season, time, reweighted=False)
    if not control.reweight:
        return fit
    anscombe = 1.5 * (y ** (2 / 3) * mean ** (-1 / 6) - np.sqrt(mean))
    anscombe /= np.sqrt(fit.dispersion * np.maximum(1 - leverage, 1e-12))
    weight = seen / np.where(anscombe > control.weightsThreshold, anscombe, 1) ** 2
    weight *= seen.sum(axis=0) / weight.sum(axis=0)
    again = _fit(y, size, weight, season, time, reweighted=True)[0]
    again.converged[:] = fit.converged
    return again


def _fit(
    y: Floats, size: Floats, prior: Floats, season: Ints, time: Floats | None, *, reweighted: bool
) -> tuple[_Regression, Floats, Floats]:
    """With the fitted means and the leverages. Seasons are absorbed, so nothing is inverted."""
    member = (season == np.arange(season.max() + 1)[:, None]) * 1.0
    x = np.zeros((len(y), 1)) if time is None else time
    offset = np.log(np.where(size > 0, size, 1))
    mean, saturated = y + 0.1, (prior * (xlogy(y, y) - y)).sum(axis=0)
    predictor = np.log(mean)
    deviance = 2 * (saturated - (prior * (y * predictor - mean)).sum(axis=0))
    weight, (level, slope) = np.empty_like(y), np.zeros((2, y.shape[1]))
    going = np.ones(y.shape[1], dtype=bool)
    for _ in range(_MOST_ITERATIONS):
        at = slice(None) if going.all() else np.flatnonzero(going)
        w = weight[:, at] = prior[:, at] * mean[:, at]
        response = w * (predictor[:, at] - offset[:, at] + y[:, at] / mean[:, at] - 1)
        total, centre, variation = _moments(w, x, member)
        sums = member @ response
        slope[at] = (x[:, 0] @ response - (centre * sums).sum(axis=0)) / variation
        levels = sums / total - centre * slope[at]
        level[at] = levels[0]
        new = predictor[:, at] = levels[season] + x * slope[at] + offset[:, at]
        mean[:, at] = np.maximum(np.exp(np.minimum(new, 200)), np.finfo(float).eps)
        before = deviance[at].copy()
        fitted = (prior[:, at] * (y[:, at] * new - mean[:, at])).sum(axis=0)
        deviance[at] = 2 * (saturated[at] - fitted)
        going[at] = np.abs(deviance[at] - before) >= _TOLERANCE * (np.abs(deviance[at]) + 0.1)
        if not going.any():
            break
    total, centre, variation = _moments(weight, x, member)
    freedom = np.count_nonzero(prior, axis=0) - len(member) - (time is not None)
    squares = (y / mean - 1) ** 2
    dispersion = (weight * squares).sum(axis=0) / freedom
    # For standard errors, R takes the prior weights of a reweighted fit for its working weights.
    scale = (prior * squares).sum(axis=0) / freedom if reweighted else dispersion
    fit = _Regression(
        predictor=level,
        error=np.sqrt(scale * (1 / total[0] + centre[0] ** 2 / variation)),
        dispersion=np.maximum(dispersion, 1),
        trend_p=2 * stdtr(freedom, -np.abs(slope) / np.sqrt(scale / variation + 1e-300)),
        converged=~going,
    )
    return fit, mean, weight * (1 / total[season] + (x - centre[season]) ** 2 / variation)


def _moments(weight: Floats, x: Floats, member: Floats) -> tuple[Floats, Floats, Floats]:
    """Each season's weight and mean time, and the weighted squares of time within seasons."""
    total = member @ weight + 1e-300
    centre = (member * x.T) @ weight / total
    variation = x[:, 0] ** 2 @ weight - (total * centre**2).sum(axis=0)
    return total, centre, np.where(variation > 0, variation, 1e300)
