"""The level of a series against its baseline, step by step, with outbreaks left out.

    level = (Σ w·y + k) / (Σ w·fitted + k)

The weights w fade as over a long window or a short one, and the two levels are averaged by how well
each has forecast. k draws a sparse series towards its whole history (Bühlmann, 1967). An outbreak
is a run of a CUSUM that reaches an alert, from where it left 0 until it returns there. One that
outlasts the long window becomes the new level.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import expit

from polars_recur.solvers.arrays import Bools, Floats, Ints
from polars_recur.solvers.monitor import cusum

_OUTBREAK_RATE = 1 / 365  # fixed, so that what is expected does not depend on the rate asked for
_SHORT = 5  # times shorter than the long window
_PRIOR_EVENTS = np.array([[20.0], [2.0]])  # k, for each window
_DOUBT, _YOUNG_DOUBT = 6.0, 1.0  # −2 log of the short window's prior odds
_LOSS_MEMORY = 0.99
_SEASONAL_RISE, _SEASONAL_SDS = 1.6, 4.0


@dataclass(frozen=True)
class Outlook:
    """What is known of a step before its count. Each is [series]."""

    fitted: Floats
    excess: Floats  # the series' own φ
    shared: Floats
    noise: Floats  # the variance of log(fitted) over φ
    skew: Floats


class Follower:
    """Its sums are [3, 2, series]: of w·y, w·fitted and w²·fitted, for each window."""

    def __init__(self, count: Floats, seen: Bools, window: int, per_year: float) -> None:
        self.calm = seen.copy()  # [steps, series]: seen, and so far in no outbreak
        self._count, self._seen, self._fitted = count, seen, np.zeros_like(count)
        self._window, self._per_year = window, per_year
        decay = 1 - 2 / (np.array([[window], [max(window / _SHORT, 14)]]) + 1)
        self._decay = np.array([decay, decay, decay**2])
        n_series = count.shape[1]
        self._sums, self._before = np.zeros((2, 3, 2, n_series))  # now, and as the run began
        self._history = np.zeros(n_series)  # the events that the baseline rests on
        self._lead = np.zeros(n_series)  # of the short window's forecasts over the long one's
        self._cusum = np.zeros(n_series)
        self._run = np.zeros((2, n_series))  # the CUSUM's counts since 0, and those expected
        self._began, self._left_out = np.zeros((2, n_series), np.int64)

    def refit(self, step: int, fitted: Floats, is_fitted: Bools) -> None:
        """Take a new baseline's counts up to this step. Those not fitted are on any scale."""
        past, everyone = slice(step - len(fitted), step), np.arange(len(self._cusum))
        self._fitted[past] = fitted
        self._history = (fitted * self.calm[past]).sum(axis=0) * is_fitted + 1e-12
        self._began[self._cusum == 0] = step
        self._sums = self._summed(np.full(len(everyone), step), everyone)
        self._before = self._summed(self._began, everyone)

    def advance(self, step: int, outlook: Outlook, watched: Bools) -> tuple[Floats, ...]:
        """The fields of the step's `Expectation`. Then its count is learnt from."""
        count, self._fitted[step] = self._count[step], outlook.fitted
        each, mean, noise = self._forecast(outlook, is_young=step < self._per_year)
        excess = np.maximum(outlook.excess, 1 + outlook.shared * mean)
        variance = mean * excess * (1 + noise)
        # An excess is as skewed as in a negative binomial count, unless events are so rare that a
        # single one would then be an alert.
        skew = (outlook.skew + 2 * (excess - 1) * (mean > 1)) * (1 + noise)
        like = cusum.like_poisson(variance, skew)

        # Among rare events, leaving out chance clusters would lower the level too much.
        limit = cusum.threshold(like, _OUTBREAK_RATE) - np.log(np.clip(mean, 0.02, 1))
        gain = cusum.evidence((count - mean) / np.sqrt(variance), like) * watched
        total = np.maximum(self._cusum + gain, 0)
        self._cusum, alert = cusum.carried(total, limit), total > limit
        self._run = (self._run + np.array([count, mean]) * watched) * (total > 0)
        self._leave_out(step, alert)

        calm, losses = self.calm[step], np.minimum((count - each) ** 2 / variance, 9)
        self._lead = _LOSS_MEMORY * self._lead + (losses[0] - losses[1]) * (calm & watched)
        today = np.array([count, outlook.fitted, outlook.fitted])[:, None]
        self._sums = np.where(calm, self._decay * self._sums + today, self._sums)
        is_level = self._left_out >= self._window
        if step < self._per_year:  # a mild rise is then more likely a season that is not yet known
            most = np.minimum(_SEASONAL_RISE * mean, mean + _SEASONAL_SDS * np.sqrt(variance))
            is_level |= alert & (count < most) & (self._run[0] < _SEASONAL_RISE * self._run[1])
        self._end_runs(step, np.flatnonzero(is_level))
        return mean, variance, like, excess

    def _forecast(self, outlook: Outlook, *, is_young: bool) -> tuple[Floats, Floats, Floats]:
        """Each window's mean, their average, and its own variance over that of the count."""
        cases, size, squares = self._sums + 1e-12
        prior = _PRIOR_EVENTS * np.minimum(self._history / _PRIOR_EVENTS[0], 1)
        each = np.maximum(cases + prior, 0.5) / (size + prior) * outlook.fitted + 1e-12
        errors = (np.sqrt(squares) + prior / np.sqrt(self._history)) / (size + prior)
        doubt = (_YOUNG_DOUBT if is_young else _DOUBT) + _DOUBT / (1 + cases[1] / 10)
        short = expit((self._lead - doubt) / 2)
        mean, error = (pair[0] + short * (pair[1] - pair[0]) for pair in (each, errors))
        return each, mean, error**2 * outlook.fitted + mean * outlook.noise

    def _leave_out(self, step: int, alert: Bools) -> None:
        if len(new := np.flatnonzero(alert & (self._left_out == 0))):
            self._sums[..., new] = self._before[..., new]
            self._mark(new, step, calm=False)
        struck = alert | ((self._left_out > 0) & (self._cusum > 0))
        self._left_out = (self._left_out + self._seen[step]) * struck
        self.calm[step] &= ~struck

    def _end_runs(self, step: int, new_levels: Ints) -> None:
        if len(new_levels):
            self._mark(new_levels, step + 1, calm=True)
            stop = np.full(len(new_levels), step + 1)
            self._sums[..., new_levels] = self._summed(stop, new_levels)
            self._cusum[new_levels] = self._left_out[new_levels] = self._run[:, new_levels] = 0
        at_rest = self._cusum == 0
        self._began[at_rest] = step + 1
        self._before = np.where(at_rest, self._sums, self._before)

    def _mark(self, series: Ints, stop: int, *, calm: bool) -> None:
        """The steps of these series' runs."""
        steps = slice(int(self._began[series].min()), stop)
        in_run = np.arange(steps.start, stop)[:, None] >= self._began[series]
        marked = self._seen[steps, series] & calm
        self.calm[steps, series] = np.where(in_run, marked, self.calm[steps, series])

    def _summed(self, stop: Ints, series: Ints) -> Floats:
        """Over each series' calm steps before its `stop`, as far back as weights matter."""
        reach = 6 * self._window
        steps = slice(max(int(stop.min()) - reach, 0), int(stop.max()))
        step = np.arange(steps.start, steps.stop)[:, None]
        used = self.calm[steps, series] & (step < stop) & (step >= stop - reach)
        later = used.sum(axis=0) - used.cumsum(axis=0)
        weight = (self._decay[0] ** np.arange(len(used) + 1))[:, later] * used
        fitted = weight * self._fitted[steps, series]
        parts = (weight * self._count[steps, series], fitted, weight * fitted)
        return np.array([part.sum(axis=1) for part in parts])
