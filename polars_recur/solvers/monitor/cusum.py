"""A Poisson CUSUM (Page, 1954; Lucas, 1985) with a set share of steps in false alarm.

    S(t) = max(0, S(t − 1) + y(t)·log ρ − (ρ − 1)·m),    alert if S(t) > h

Each count is shifted and scaled to the Poisson count y, of mean m, with the same skewness. The
chart is tuned to a rise of one standard deviation, ρ = 1 + 1/√m. After an alert it goes on from
a little under h (Lucas and Crosier, 1982), so it stays in alert through an outbreak, and no longer.
"""

from functools import lru_cache

import numpy as np
from scipy.special import pdtr

from polars_recur.solvers.arrays import Floats

KEPT = 0.7  # of the threshold, after an alert

_MEANS = np.geomspace(0.01, 1000, 51)
_STATES = 100
_HALVINGS = 11


def like_poisson(variance: Floats, skew: Floats) -> Floats:
    """m, for a count with this variance and third central moment over variance."""
    return np.asarray(variance / np.maximum(skew, np.sqrt(variance / _MEANS[-1])) ** 2)


def evidence(residual: Floats, mean: Floats) -> Floats:
    """The log likelihood ratio of a count that is `residual` standard deviations high."""
    ratio = _ratio(mean)
    return np.asarray((mean + residual * np.sqrt(mean)) * np.log(ratio) - (ratio - 1) * mean)


def residual_for(needed: Floats, mean: Floats) -> Floats:
    """The reverse of `evidence`."""
    ratio = _ratio(mean)
    return np.asarray(((needed + (ratio - 1) * mean) / np.log(ratio) - mean) / np.sqrt(mean))


def threshold(mean: Floats, false_alarm_rate: float) -> Floats:
    return np.asarray(np.interp(np.log(mean), np.log(_MEANS), _thresholds(false_alarm_rate)))


def carried(cusum: Floats, limit: Floats) -> Floats:
    return np.where(cusum > limit, KEPT * limit, cusum)


def run_length(mean: Floats, limit: Floats, start: float = 0) -> Floats:
    """The mean steps to an alert from this share of the limit, as in Brook and Evans (1972)."""
    ratio, width = _ratio(mean)[:, None], limit[:, None] / (_STATES - 0.5)
    moves = np.arange(1 - _STATES, _STATES)
    most = np.floor(((moves + 0.5) * width + (ratio - 1) * mean[:, None]) / np.log(ratio))
    at_most = np.where(most < 0, 0, pdtr(np.maximum(most, 0), mean[:, None]))
    state = np.arange(_STATES)
    chain = np.diff(at_most[:, state - state[:, None] + _STATES - 1], axis=2, prepend=0)
    lengths = np.linalg.solve(np.eye(_STATES) - chain, np.ones(_STATES))
    return np.asarray(lengths[:, round(start * (_STATES - 1))])


def _ratio(mean: Floats) -> Floats:
    return np.asarray(1 + 1 / np.sqrt(np.maximum(mean, _MEANS[0])))


@lru_cache(maxsize=16)
def _thresholds(false_alarm_rate: float) -> Floats:
    """For each of `_MEANS`, by bisection."""
    low, high = np.zeros(len(_MEANS)), np.full(len(_MEANS), 1 - np.log(false_alarm_rate))
    for _ in range(_HALVINGS):
        middle = (low + high) / 2
        too_soon = run_length(_MEANS, middle, KEPT) * false_alarm_rate < 1
        low, high = np.where(too_soon, middle, low), np.where(too_soon, high, middle)
    return high
