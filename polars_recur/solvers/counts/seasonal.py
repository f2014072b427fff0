"""Forecasts of every step from the steps before it, for any number of series.

The baseline is fitted anew at fixed steps, at most a quarter of a year apart, and its level is
then followed step by step from a year before. So a step's forecast depends neither on later
counts, nor on the other series, nor on which steps were asked for.
"""

from collections.abc import Iterator

import numpy as np

from polars_recur.solvers.arrays import Bools, Floats, Numbers
from polars_recur.solvers.counts.baseline import Baseline, fit_baseline
from polars_recur.solvers.counts.following import LONGEST_OUTBREAK, OUTBREAK_RATE, WARM_UP, follow
from polars_recur.solvers.counts.forecasts import Forecasts
from polars_recur.solvers.counts.regression import A_YEAR
from polars_recur.solvers.counts.seasons import Seasons


def forecast(
    observed: Numbers,
    seasons: Seasons,
    *,
    exposure: Floats | None = None,
    noise: Floats | None = None,
    first: int = 0,
    years: int = 5,
) -> Forecasts:
    """Forecasts of the steps from `first`, each with up to `years` of history.

    `exposure` is anything that the expected count is proportional to; where it is 0 the step is
    neither judged nor learnt from. `noise` is the variance of its log.
    """
    n_steps, n_series = observed.shape
    found = np.full((4, n_steps - first, n_series), np.nan)
    for anchor, stop in _refits(seasons, first, n_steps):
        begin = max(anchor - max(round(years * seasons.per_year), 2 * WARM_UP), 0)
        steps, n_past = slice(begin, stop), anchor - begin
        size = np.ones((stop - begin, n_series)) if exposure is None else exposure[steps]
        size = size * ~_before_late_start(observed[begin:anchor], stop - begin, seasons)
        y = observed[steps] * (size > 0) * 1.0
        scale = size[:n_past].max(axis=0)
        size /= np.where(scale > 0, scale, 1)
        past = size[:n_past] * ~_early_outbreaks(y[:n_past], size[:n_past], seasons)
        baseline = fit_baseline(y, past, size, seasons.within(steps))
        start, wanted = max(n_past - seasons.weeks(52, least=12), 0), max(anchor, first)
        unsure = np.zeros((len(y), 1)) if noise is None else noise[steps]
        part = follow(y, baseline, unsure, seasons, start)[wanted - begin - start :]
        found[:, wanted - first : stop - first] = list(vars(part).values())
    return Forecasts(*found)


def is_refit(seasons: Seasons, step: int) -> bool:
    """Whether the step has another baseline than the one before it."""
    return any(anchor == step for anchor, _ in _refits(seasons, step, step + 1))


def _refits(seasons: Seasons, first: int, n_steps: int) -> Iterator[tuple[int, int]]:
    """Each step at which the baseline is fitted, and the step at which it is replaced."""
    anchor = WARM_UP
    while anchor < n_steps:
        gap = min(max(anchor // 4, WARM_UP), seasons.weeks(13))
        if anchor < (a_year := int(np.ceil(A_YEAR * seasons.per_year))) < anchor + gap:
            gap = a_year - anchor
        if anchor + gap > first:
            yield anchor, min(anchor + gap, n_steps)
        anchor += gap


def _early_outbreaks(y: Floats, size: Floats, seasons: Seasons) -> Bools:
    """In a few weeks of days, an outbreak may be most of the history, and pass for weekdays.

    Only the order of the days tells them apart, so they are first judged against a flat baseline.
    """
    if not seasons.daily or len(y) > seasons.weeks(LONGEST_OUTBREAK / 2):
        return np.zeros(y.shape, dtype=bool)
    ones = np.ones(y.shape[1])
    flat = Baseline(0, size, size * 0, size * 0 + 1, ones, ones * 0)
    return follow(y, flat, size * 0, seasons, 0).p_value(y) < OUTBREAK_RATE / 4


def _before_late_start(past: Numbers, n_steps: int, seasons: Seasons) -> Bools:
    """Leading zeros that are plainly no part of what the series has been for half a year."""
    some = past > 0
    first = some.argmax(axis=0)
    share = np.count_nonzero(some, axis=0) / (len(past) - first)
    lasting = len(past) - first >= seasons.weeks(LONGEST_OUTBREAK, least=WARM_UP)
    late = lasting & (share > 0.6) & (np.maximum(1 - share, 0.2) ** first < 1e-5)
    return np.asarray(np.arange(n_steps)[:, None] < first * late)
