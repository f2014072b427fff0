"""Alerts for the events of a cohort.

Events are divided by their variance over their mean, so that weighted ones vary as counts do. Their
exposure is the weight at risk times its mix, which says how prone those subjects are, as in a
risk-adjusted chart (Steiner et al., 2000):

    mix(t) = mean mix of the last steps × their fits' chance for today's rows / that for their own
"""

from dataclasses import dataclass

import numpy as np

from polars_recur.solvers.arrays import Bools, Floats, Numbers
from polars_recur.solvers.counts.seasons import Seasons
from polars_recur.solvers.monitor import cusum
from polars_recur.solvers.monitor.expectation import WARM_UP, expectation

_PRIOR_EVENTS = 5.0  # with which today's subjects are taken to be like the baseline's
_MOST_RATIO = 10.0


@dataclass(frozen=True)
class StepTotals:
    """Each is [steps, series], and 0 where a series has nobody at risk."""

    weight: Floats
    observed: Floats
    fitted: Floats  # by the step's own fit
    predicted: Floats  # by the earlier steps' fits
    dispersion: Floats  # variance over mean, if subjects are independent
    skew: Floats  # third central moment over variance, likewise


@dataclass(frozen=True)
class Watch:
    """Each is [steps, series]. The floats are NaN where a series is not being watched."""

    expected: Floats
    cusum: Floats
    threshold: Floats
    alert: Bools
    upper: Floats  # the most events that would be no alert
    shared: Floats  # the variance of a factor that all of the step's subjects have in common
    rate: Floats  # what is expected of a unit of exposure


def watch(
    totals: StepTotals,
    places: Numbers,
    seasons: Seasons,
    baseline: int,
    false_alarm_rate: float,
    whole: Watch | None = None,
) -> Watch:
    """`places` are the steps' places on the calendar, from 0.

    Groups start from the pattern and the shared variance of the `whole` cohort, which shows them
    far better than a small group does.
    """
    unit = np.where(totals.dispersion > 0, totals.dispersion, np.inf)
    on_calendar = np.zeros((4, int(places[-1]) + 1, unit.shape[1]))
    exposure = totals.weight * _mix(totals, baseline)
    if whole is not None:
        exposure = exposure * _filled(whole.rate)
        on_calendar[3, places] = np.nan_to_num(whole.shared)
    on_calendar[:3, places] = np.array([totals.observed, exposure, totals.skew]) / unit
    count, size, skew, known = on_calendar
    found = expectation(count, size, skew, known, seasons, baseline)
    is_warm = np.cumsum(totals.weight > 0, axis=0) > WARM_UP
    mean, like = (np.where(is_warm, each[places], np.nan) for each in (found.mean, found.like))
    deviation = np.sqrt(found.variance[places])

    gain = np.nan_to_num(cusum.evidence((count[places] - mean) / deviation, like))
    threshold, before = (
        cusum.threshold(like, false_alarm_rate),
        np.zeros((len(gain) + 1, gain.shape[1])),
    )
    for step, limit in enumerate(threshold):
        before[step + 1] = cusum.carried(np.maximum(before[step] + gain[step], 0), limit)
    total = np.where(np.isnan(mean), np.nan, np.maximum(before[:-1] + gain, 0))
    upper = mean + deviation * cusum.residual_for(threshold - before[:-1], like)
    upper, common = np.maximum(upper * unit, 0), (found.excess[places] - 1) / np.maximum(mean, 1)
    rate = mean * unit / np.where(exposure > 0, exposure, np.nan)
    return Watch(mean * unit, total, threshold, total > threshold, upper, common, rate)


def _filled(rate: Floats) -> Floats:
    """The steps before the first that is watched take its rate, and later gaps the one before."""
    known, step = np.isfinite(rate), np.arange(len(rate))[:, None]
    source = np.maximum.accumulate(np.where(known, step, known.argmax(axis=0)), axis=0)
    return np.asarray(np.nan_to_num(np.take_along_axis(rate, source, axis=0), nan=1))


def _mix(totals: StepTotals, baseline: int) -> Floats:
    weight, usual = _earlier(totals.weight, baseline), _earlier(totals.fitted, baseline)
    known = (totals.dispersion > 0) & (weight > 0)
    today = totals.predicted * weight / np.where(known, totals.weight, 1)
    prior = np.where(known, _PRIOR_EVENTS * totals.dispersion, 1)
    ratio = (np.maximum(today, 0) + prior) / (np.maximum(usual, 0) + prior)
    mix = np.where(known, np.clip(ratio, 1 / _MOST_RATIO, _MOST_RATIO), 1)
    for step in range(1, len(mix)):
        past = slice(max(step - baseline, 0), step)
        total = np.einsum("ts,ts->s", mix[past], totals.weight[past])
        mix[step] *= np.divide(total, weight[step], out=mix[step - 1].copy(), where=total > 0)
    return mix


def _earlier(values: Floats, baseline: int) -> Floats:
    """The sum over the `baseline` steps before each."""
    running = np.cumsum(np.concatenate([np.zeros_like(values[:1]), values[:-1]]), 0, np.float64)
    running[baseline:] -= running[:-baseline].copy()
    return running
