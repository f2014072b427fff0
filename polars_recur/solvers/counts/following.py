"""From a baseline to forecasts, one step at a time, each from the steps before it.

Steps in an outbreak, and the high steps that led up to it, are not learnt from, so an outbreak
stays in alert. After half a year, it or a lull counts as the new level.
"""

import numpy as np

from polars_recur.solvers.arrays import Bools, Floats
from polars_recur.solvers.counts import evidence
from polars_recur.solvers.counts.baseline import LULL_SDS, OUTBREAK_SDS, Baseline
from polars_recur.solvers.counts.forecasts import Forecasts
from polars_recur.solvers.counts.level import Dispersion, Levels, Persistence
from polars_recur.solvers.counts.seasons import Seasons
from polars_recur.solvers.counts.tails import rough_quantile

WARM_UP = 7  # earlier steps that a series needs
LONGEST_OUTBREAK = 26  # weeks
OUTBREAK_RATE = 0.01  # fixed, so that p-values do not depend on the rate that is asked for

_SUSPECT = 1.5  # evidence
_SEASONAL_RISE = 1.6
_NO_SEASON = 2.2  # a jump to this many times the level


def follow(y: Floats, baseline: Baseline, noise: Floats, seasons: Seasons, start: int) -> Forecasts:
    """Forecasts of the steps from `start`. `noise` is the variance of each log exposure."""
    follower = _Follower(baseline, seasons, start)
    found = np.empty((4, len(y) - start, y.shape[1]))
    for step in range(start, len(y)):
        found[:, step - start] = follower.advance(step, y[step], noise[step])
    return Forecasts(*found)


class _Follower:
    def __init__(self, baseline: Baseline, seasons: Seasons, start: int) -> None:
        self._baseline, self._per_year = baseline, seasons.per_year
        self._n_seen = np.count_nonzero(baseline.fitted[:start], axis=0) * 1.0
        self._levels = Levels(baseline.fitted[:start], seasons)
        self._dispersion = Dispersion(baseline.dispersion, self._n_seen.copy())
        self._pace = _SEASONAL_RISE ** (0.4 if seasons.daily else 1)
        self._runs = Persistence(len(self._n_seen))
        self._clear = evidence.needed(OUTBREAK_RATE)
        self._longest = seasons.weeks(LONGEST_OUTBREAK, least=4)
        n_series = len(self._n_seen)
        self._evidence = np.zeros(n_series)
        self._run = np.zeros((3, n_series))  # the outbreak's steps, cases and fitted cases
        self._held = np.zeros((4, n_series))  # cases, fitted cases, squares and steps

    def advance(self, step: int, count: Floats, noise: Floats) -> Floats:
        """[4, series]: the fields of the step's `Forecasts`. Then the count is learnt from."""
        baseline, n_seen = self._baseline, self._n_seen
        fitted, relative = baseline.fitted[step], baseline.relative[step]
        each = self._levels.each()
        level, level_noise = self._levels.mean(each, (n_seen > 10) & (n_seen < self._per_year))
        mean = np.maximum(level * fitted, 1e-12)
        phi, freedom = self._dispersion.estimate(mean)
        leverage = fitted * baseline.leverage[step]
        if step < baseline.n_past:  # a step that was fitted is nearer the fit, and not farther
            leverage = -np.minimum(leverage, relative / 2)
        unit = relative + mean * level_noise + leverage
        spread = np.maximum(np.maximum(phi, 1 / relative) * unit + mean * noise, 1)
        judged, usable = (fitted > 0) & (n_seen >= WARM_UP), (fitted > 0) & (n_seen > 0)
        # Where errors come in runs anyway, a run is less evidence.
        persistence = np.maximum(baseline.persistence, self._runs.persistence())
        carried = evidence.carried(self._evidence) * np.maximum(1 - 2 * persistence, 0)
        row = np.array([np.where(judged, mean, np.nan), spread, freedom, carried])

        score = (count - mean) / np.sqrt(mean * spread)  # near enough, if it is low
        high = np.flatnonzero(judged & (score > 0.5))
        score[high] = Forecasts(*row[:, high]).score(count[high])
        error, score = score, score + carried
        # A return to the usual level after a lull is no outbreak.
        above = judged & (count > np.maximum(each[0] * fitted, mean))
        # In the first year, a modest rise is more likely the season.
        above &= (
            (n_seen >= self._per_year) | (count > _NO_SEASON * mean) | (score > self._clear + 1)
        )
        outbreak = above & (score > self._clear)
        rising = above & (score > np.maximum(self._evidence, _SUSPECT))
        self._evidence = np.where(judged, score, self._evidence)

        # One high step may be a long tail, so it counts towards φ, within bounds. A run does not.
        squares = np.minimum((count - mean) ** 2 / (mean * unit), phi * np.maximum(n_seen / 2, 12))
        extreme = count > rough_quantile(OUTBREAK_SDS, mean, spread)
        extreme |= error < -LULL_SDS
        weight = np.where(extreme, 1 / (1 + (n_seen / 60) ** 2), 1)
        weight *= usable & ~(outbreak & (self._run[0] > 0))
        # Nor is a collapse learnt from, or the return from it would be an outbreak.
        lull = (n_seen >= 2 * self._per_year) & (error < -3) & (3 * count < mean)
        self._levels.blame((count - each * fitted) ** 2 * ((usable & ~lull) / (mean * spread)))
        today = np.array([count * ~lull, fitted * ~lull, squares * weight, weight])
        self._learn(today, mean, outbreak, rising)
        self._runs.add(error, judged & ~(outbreak | rising))
        self._extend_run(count, fitted, outbreak | lull)
        n_seen += fitted > 0
        return row

    def _learn(self, today: Floats, mean: Floats, outbreak: Bools, rising: Bools) -> None:
        """Rising steps are held back until it is plain whether they began an outbreak."""
        # Until the season is known, an outbreak may be one: the level follows at a season's pace.
        creeping = outbreak & (self._n_seen < 2 * self._per_year) & (today[0] < _NO_SEASON * mean)
        creep = np.array([np.minimum(today[0], self._pace * mean), today[1]]) * creeping
        today[:2] *= ~outbreak
        self._held = self._held * ~outbreak + today
        taken = self._held * ~(outbreak | rising)
        self._held -= taken
        self._levels.add(*(taken[:2] + creep))
        self._dispersion.add(*taken[2:])

    def _extend_run(self, count: Floats, fitted: Floats, outbreak: Bools) -> None:
        """A quiet step shortens the run, but does not end a long one."""
        run, seen = self._run, fitted > 0
        run += outbreak * np.array([seen, count, fitted])
        run *= np.where(outbreak | ~seen, 1, 0.7 * (run[0] > 1))
        if (lasting := run[0] >= self._longest).any():
            self._levels.restart(lasting, run[1], run[2])
            run[:, lasting] = 0
