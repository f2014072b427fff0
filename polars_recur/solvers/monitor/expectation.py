"""What to expect of each step's count, from the steps before it that were in no outbreak.

    E[y(t)] = level(t) · exposure(t) · pattern(t),    Var y(t) = φ · E[y(t)] · (1 + noise)

The pattern of weekdays and seasons, and φ, are those of the baseline for counts
(`solvers.counts.baseline`, after Farrington et al., 1996), fitted anew at fixed steps. The noise is
that of the estimates. `follower.py` has the level, and says which steps are in an outbreak.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from polars_recur.solvers.arrays import Bools, Floats
from polars_recur.solvers.counts.baseline import fit_baseline
from polars_recur.solvers.counts.seasons import Seasons
from polars_recur.solvers.monitor.follower import Follower, Outlook

WARM_UP = 14  # earlier steps that a series needs

_YEARS = 5
_LEAST_STEPS = 7  # for a baseline


@dataclass(frozen=True)
class Expectation:
    """Each is [steps, series], and NaN where a series is not being watched."""

    mean: Floats
    variance: Floats
    like: Floats  # the mean of the Poisson count with the same skewness
    excess: Floats  # φ


def expectation(
    count: Floats, exposure: Floats, skew: Floats, shared: Floats, seasons: Seasons, window: int
) -> Expectation:
    """With φ = 1 a count's third central moment is `skew` times its variance.

    `shared` is the variance of a factor known to multiply the step's mean, so φ ≥ 1 + it · mean.
    """
    found, seen = np.full((4, *count.shape), np.nan), exposure > 0
    follower = Follower(count, seen, window, seasons.per_year)
    watched = seen & (np.cumsum(seen, axis=0) >= WARM_UP)
    for anchor, stop in _refits(seasons, len(count)):
        begin = max(anchor - round(_YEARS * seasons.per_year), 0)
        steps, n_past = slice(begin, stop), anchor - begin
        scale = exposure[begin:anchor].max(axis=0)
        size = exposure[steps] / np.where(scale > 0, scale, np.inf)
        past = size[:n_past] * ~_unusual(~follower.calm[begin:anchor], seen[begin:anchor], seasons)
        baseline = fit_baseline(count[steps].copy(), past, size, seasons.within(steps))
        # One standard error is added, as a φ that is too low costs more than one too high.
        error = np.sqrt(2 / np.maximum(np.count_nonzero(past, axis=0), 1))
        excess = np.where(baseline.dispersion > 1, baseline.dispersion * (1 + error), 1)
        # A series that has only just begun has a level, and no pattern yet.
        is_new = np.count_nonzero(past, axis=0) < _LEAST_STEPS
        fitted = np.where(is_new, exposure[steps], baseline.fitted)
        excess = np.where(is_new, 1, np.maximum(excess * baseline.relative, 1))
        noise = np.where(is_new, 0, baseline.leverage)
        follower.refit(anchor, fitted[:n_past], is_fitted=~is_new)
        for row, step in enumerate(range(anchor, stop), start=n_past):
            outlook = Outlook(fitted[row], excess[row], shared[step], noise[row], skew[step])
            found[:, step] = follower.advance(step, outlook, watched[step])
    return Expectation(*np.where(watched, found, np.nan))


def _unusual(struck: Bools, seen: Bools, seasons: Seasons) -> Bools:
    """What comes back may be the pattern, so the baseline itself must judge it.

    That is an outbreak of most of a year ago, or one on a weekday that has had far the most.
    """
    struck = struck & seen
    struck[: max(len(struck) - seasons.weeks(39), 0)] = False
    if seasons.daily:
        n_weeks = np.array([struck[day::7].sum(axis=0) for day in range(7)])
        for day, recurs in enumerate(n_weeks >= n_weeks.min(axis=0) * 2 + 2):
            struck[day::7] &= ~recurs
    return struck


def _refits(seasons: Seasons, n_steps: int) -> Iterator[tuple[int, int]]:
    """Each step at which the baseline is fitted, and the step at which it is replaced."""
    anchor, a_year = WARM_UP - 1, int(np.ceil(seasons.per_year))
    while anchor < n_steps:
        stop = anchor + min(max(anchor // 4, 7), seasons.weeks(13))
        stop = a_year if anchor < a_year < stop else stop
        yield anchor, min(stop, n_steps)
        anchor = stop
