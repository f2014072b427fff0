"""From a baseline to forecasts, one step at a time, each from the steps before it.

The level is Σ w·y / Σ w·fitted, with weights w that halve slowly, in two months or in two weeks.
The three levels are averaged by how well each has forecast lately. Steps in a clear outbreak add
to none of them, so an outbreak stays in alert. After half a year it counts as the new level.
"""

import numpy as np

from polars_recur.solvers.arrays import Bools, Floats
from polars_recur.solvers.counts import evidence
from polars_recur.solvers.counts.baseline import OUTBREAK_SDS, Baseline
from polars_recur.solvers.counts.forecasts import Forecasts
from polars_recur.solvers.counts.seasons import Seasons
from polars_recur.solvers.counts.tails import rough_quantile

WARM_UP = 7  # earlier steps that a series needs
LONGEST_OUTBREAK = 26  # weeks

_HALF_LIVES = np.array([[150.0], [8.0], [2.0]])  # weeks
_PRIOR_LOSS = np.array([[0.0], [4.0], [7.0]])  # −2 log of each level's prior weight
_OUTBREAK_RATE = 0.004
_T_WIDENING = 5.0  # near the limit, t on ν degrees of freedom widens a variance by about this / ν
_PRIOR_STEPS = 6.0
_SUSPECT = 1.6  # evidence


class _Levels:
    """Each sum is [3, series]."""

    def __init__(self, earlier: Floats, seasons: Seasons) -> None:
        self._decay = 0.5 ** (1 / np.maximum(_HALF_LIVES * seasons.per_year / 52.18, 1))
        self._memory = 0.5 ** (1 / seasons.weeks(40, least=12))
        weights = self._decay ** np.arange(len(earlier))[::-1]
        self._fitted, self._squared = weights @ earlier, weights**2 @ earlier
        self._cases = self._fitted.copy()
        self._loss = np.zeros_like(self._cases)

    def each(self) -> Floats:
        """Half a case is added, at the slow level, so that none is ever 0."""
        slow = (self._cases[0] + 0.5) / (self._fitted[0] + 1e-12)
        levels = (self._cases + 0.5) / (self._fitted + 0.5 / slow)
        levels[0] = slow
        return np.asarray(levels)

    def mean(self, levels: Floats, young: Bools) -> tuple[Floats, Floats]:
        """The average level, and the variance of its log over φ."""
        loss = self._loss + _PRIOR_LOSS * np.where(young, 0.25, 1)  # a season may be under way
        weight = np.exp((loss.min(axis=0) - loss) / 2)
        weight /= weight.sum(axis=0)
        noise = (self._squared + 1e-12) / ((self._fitted + 1e-12) * (self._cases + 0.5))
        return (weight * levels).sum(axis=0), (weight * np.sqrt(noise)).sum(axis=0) ** 2

    def blame(self, squares: Floats) -> None:
        self._loss = self._memory * self._loss + np.minimum(squares, 9)

    def add(self, cases: Floats, fitted: Floats) -> None:
        decay = np.where(fitted > 0, self._decay, 1)
        self._cases = decay * self._cases + cases
        self._fitted = decay * self._fitted + fitted
        self._squared = decay**2 * self._squared + fitted

    def restart(self, which: Bools, cases: Floats, fitted: Floats) -> None:
        self._cases[:, which] = cases[which]
        self._fitted[:, which] = self._squared[:, which] = fitted[which]


class _Dispersion:
    """φ from the forecasts' own errors, and from the baseline's as far as the two agree."""

    def __init__(self, earlier: Floats, n_earlier: Floats) -> None:
        self._earlier, self._n_earlier = earlier + 1e-9, n_earlier
        self._squares, self._n = np.ones((2, len(earlier)))

    def estimate(self, mean: Floats) -> tuple[Floats, Floats]:
        """With its degrees of freedom. Small counts are taken for Poisson until they show more.

        φ is at least 1. An estimate that is raised to 1 needs that much less widening.
        """
        long_tails = 1 + (self._earlier - 1).clip(0) * 3 / (mean + 0.1)
        apart = np.log(self._squares / self._n / self._earlier) ** 2 * self._n / 25 / long_tails
        n_earlier, n_prior = self._n_earlier / (1 + apart**2), _PRIOR_STEPS / (1 + mean**2 / 9)
        n = self._n + n_earlier + n_prior
        estimate = (self._squares + n_earlier * self._earlier + n_prior) / n
        phi = np.maximum(estimate, 1)
        widening = estimate / phi * (1 + _T_WIDENING / n) - 1
        return phi, _T_WIDENING / np.maximum(widening, 1e-6)

    def add(self, squares: Floats, weight: Floats) -> None:
        self._squares += squares * weight
        self._n += weight


def follow(y: Floats, baseline: Baseline, noise: Floats, seasons: Seasons, start: int) -> Forecasts:
    """Forecasts of the steps from `start`. `noise` is the variance of each log exposure."""
    n_seen = np.count_nonzero(baseline.fitted[:start], axis=0) * 1.0
    levels = _Levels(baseline.fitted[:start], seasons)
    dispersion = _Dispersion(baseline.dispersion, n_seen.copy())
    found = np.empty((4, len(y) - start, y.shape[1]))
    carried, run, held = np.zeros(y.shape[1]), np.zeros((3, y.shape[1])), np.zeros((4, y.shape[1]))
    independence = np.maximum(1 - 2 * baseline.persistence, 0)
    clear, longest = evidence.needed(_OUTBREAK_RATE), seasons.weeks(LONGEST_OUTBREAK, least=4)
    for step in range(start, len(y)):
        count, fitted, relative = y[step], baseline.fitted[step], baseline.relative[step]
        seen = fitted > 0
        judged, each = seen & (n_seen >= WARM_UP), levels.each()
        level, level_noise = levels.mean(each, n_seen < seasons.per_year)
        mean = np.maximum(level * fitted, 1e-12)
        phi, freedom = dispersion.estimate(mean)
        leverage = fitted * baseline.leverage[step]
        if step < baseline.n_past:  # a step that was fitted is nearer the fit, and not farther
            leverage = -np.minimum(leverage, relative / 2)
        unit = relative + mean * level_noise + leverage
        spread = np.maximum(phi, 1 / relative) * unit + mean * noise[step]
        row = found[:, step - start]
        row[:] = np.where(judged, mean, np.nan), spread, freedom, carried * independence

        score = (count - mean) / np.sqrt(mean * spread)  # near enough, below the mean
        high = np.flatnonzero(judged & (count > mean))
        score[high] = Forecasts(*row[:, high]).score(count[high])
        score += row[3]
        carried = np.where(judged, evidence.carried(score), carried)
        # A return to the usual level after a lull is no outbreak.
        above = judged & (count > np.maximum(each[0] * fitted, mean))
        outbreak, suspect = above & (score > clear), above & (score > _SUSPECT)

        # One high step may be a long tail, so it counts towards φ, within bounds. A run does not.
        usable = seen & (n_seen > 0)
        limit = rough_quantile(OUTBREAK_SDS, mean, np.maximum(spread, 1))
        squares = (np.minimum(count, limit) - mean) ** 2 / (mean * unit)
        squares = np.minimum(squares, phi * np.maximum(n_seen / 2, 9))
        weight = usable * np.where(count > limit, 20 / (20 + n_seen), 1) * ~(outbreak & (run[0] > 0))
        today = np.array([count * ~outbreak, fitted * ~outbreak, squares, weight])
        # A suspect step waits for the next one, which shows whether an outbreak had begun.
        taken, held = today * ~suspect, held * ~outbreak
        levels.blame((count - each * fitted) ** 2 * (usable / (mean * spread)))
        levels.add(*(taken[:2] + held[:2]))
        dispersion.add(*taken[2:])
        dispersion.add(*held[2:])
        held = today - taken
        n_seen += seen
        run += outbreak * np.array([seen, count, fitted])
        run *= np.where(outbreak | ~seen, 1, 0.7 * (run[0] > 1))
        if (lasting := run[0] >= longest).any():
            levels.restart(lasting, run[1], run[2])
            run[:, lasting] = 0
    return Forecasts(*found)
