"""A self-starting Poisson CUSUM (Page, 1954; Lucas, 1985) with a set rate of false alarms.

Each count is shifted and scaled to the Poisson count with the same skewness. The chart is tuned to
a rise of one standard deviation. Then it forgets within days at any level of counts, and errors in
the expected counts, which last as long as the baseline, do not pile up.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy.special import pdtr

from polars_recur.solvers.arrays import Bools, Floats, Numbers

WARM_UP = 14  # earlier days that a series needs

_MEANS = np.geomspace(0.01, 1000, 51)
_STATES = 100
_HALVINGS = 11
_EXCESS = 2.0  # standard errors by which residuals must be too variable to count as such


@dataclass(frozen=True)
class StepTotals:
    """Each is [days, series], and 0 where a series has nobody at risk."""

    weight: Floats
    observed: Floats
    fitted: Floats  # by the day's own fit
    predicted: Floats  # by the earlier days' fits
    dispersion: Floats  # variance over mean, if subjects are independent
    skew: Floats  # third central moment over variance, likewise


@dataclass(frozen=True)
class Watch:
    """Each is [days, series]. The floats are NaN where a series is not being watched."""

    expected: Floats
    cusum: Floats
    threshold: Floats
    alert: Bools


def watch(counts: StepTotals, baseline: int, false_alarm_rate: float) -> Watch:
    expected, share = _expectation(counts, baseline)
    variance = counts.dispersion * expected * (1 + share)  # with the baseline's own noise
    excess = _overdispersion((counts.observed - expected) / np.sqrt(variance), baseline)
    variance *= excess
    residual = (counts.observed - expected) / np.sqrt(variance)
    # An excess is taken to be as skewed as in a negative binomial count, unless events are so rare
    # that a single one would then be an alert.
    extra_skew = 2 * (excess - 1) * counts.dispersion * (expected > counts.dispersion)
    skew = (counts.skew + extra_skew) * (1 + share)
    mean = variance / np.maximum(skew, np.sqrt(variance / _MEANS[-1])) ** 2

    ratio = _ratio(mean)
    evidence = (mean + residual * np.sqrt(mean)) * np.log(ratio) - (ratio - 1) * mean
    threshold = np.interp(np.log(mean), np.log(_MEANS), _thresholds(false_alarm_rate))
    cusum, level = np.nan_to_num(evidence), np.zeros(mean.shape[1])
    for today, limit in zip(cusum, threshold, strict=True):
        today[:] = np.maximum(level + today, 0)
        level = np.where(today > limit, 0, today)
    return Watch(expected, np.where(np.isnan(mean), np.nan, cusum), threshold, cusum > threshold)


def _earlier(values: Numbers, baseline: int) -> Floats:
    """The sum over the `baseline` days before each."""
    running = np.cumsum(np.concatenate([np.zeros_like(values[:1]), values[:-1]]), 0, np.float64)
    running[baseline:] -= running[:-baseline].copy()
    return running


def _expectation(counts: StepTotals, baseline: int) -> tuple[Floats, Floats]:
    """The expected events, and the day's size as a share of its baseline's."""
    at_risk = counts.weight > 0
    watched = at_risk & (_earlier(at_risk, baseline) >= WARM_UP)
    share = counts.weight / np.where(watched, _earlier(counts.weight, baseline), np.nan)
    # A group that has always had more events than the model says is not an outbreak.
    expected = counts.predicted + share * _earlier(counts.observed - counts.fitted, baseline)
    half_an_event = share * counts.dispersion / 2
    return np.maximum(expected, half_an_event), share


def _overdispersion(residual: Floats, baseline: int) -> Floats:
    """The variance of the earlier residuals where it is clearly above 1, and otherwise 1.

    It is taken from changes between days, to which a lasting rise adds little. One standard error
    is added, as an estimate that is too low costs more alarms than one too high saves.
    """
    change = np.diff(residual, axis=0, prepend=np.nan)
    n_days = np.maximum(_earlier(np.isfinite(change), baseline), 1)
    squares = np.nan_to_num(change) ** 2 / 2
    variance, fourth = (_earlier(power, baseline) / n_days for power in (squares, squares**2))
    error = np.sqrt(np.maximum(fourth / np.maximum(variance, 1e-9) ** 2, 3) / n_days)
    excessive = (n_days >= WARM_UP) & (variance > 1 + _EXCESS * error)
    return np.where(excessive, variance * (1 + error), 1.0)


def _ratio(mean: Floats) -> Floats:
    return np.asarray(1 + 1 / np.sqrt(np.maximum(mean, _MEANS[0])))


@lru_cache(maxsize=16)
def _thresholds(false_alarm_rate: float) -> Floats:
    """For each of `_MEANS`. No likelihood-ratio CUSUM needs more than −log(rate)."""
    low, high = np.zeros(len(_MEANS)), np.full(len(_MEANS), -np.log(false_alarm_rate))
    for _ in range(_HALVINGS):
        middle = (low + high) / 2
        too_soon = run_length(_MEANS, middle) * false_alarm_rate < 1
        low, high = np.where(too_soon, middle, low), np.where(too_soon, high, middle)
    return high


def run_length(mean: Floats, threshold: Floats) -> Floats:
    """The mean days to a false alarm, by the Markov chain of Brook and Evans (1972)."""
    ratio, width = _ratio(mean)[:, None], threshold[:, None] / (_STATES - 0.5)
    moves = np.arange(1 - _STATES, _STATES)
    most = np.floor(((moves + 0.5) * width + (ratio - 1) * mean[:, None]) / np.log(ratio))
    at_most = np.where(most < 0, 0, pdtr(np.maximum(most, 0), mean[:, None]))
    state = np.arange(_STATES)
    chain = np.diff(at_most[:, state - state[:, None] + _STATES - 1], axis=2, prepend=0)
    return np.asarray(np.linalg.solve(np.eye(_STATES) - chain, np.ones(_STATES))[:, 0])
