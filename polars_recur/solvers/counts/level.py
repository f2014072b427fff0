"""What is learnt step by step: the level of a series against its baseline, and its dispersion.

The level is Σ w·y / Σ w·fitted, with weights w that halve in years, in weeks or in a few steps.
The three levels are averaged by how well each has forecast lately.
"""

import numpy as np

from polars_recur.solvers.arrays import Bools, Floats
from polars_recur.solvers.counts.seasons import Seasons

_HALF_LIVES = {False: np.array([150, 8, 1.5]), True: np.array([150, 5, 0.7])}  # weeks, by `daily`
_PRIOR_LOSS = np.array([[0.0], [4.0], [7.0]])  # −2 log of each level's prior weight
_POISSON_STEPS = 4.0  # the weight of the prior that counts, above all small ones, are Poisson
_TAIL_LEFT_OUT = 1.05  # leaving out the highest steps lowers φ by about this
_T_WIDENING = 5.0  # near the limit, t on ν degrees of freedom widens a variance by about this / ν


class Levels:
    """Each sum is [3, series]. `earlier` is the baseline before the first step."""

    def __init__(self, earlier: Floats, seasons: Seasons) -> None:
        half_lives = _HALF_LIVES[seasons.daily] * seasons.per_year / 52.18
        self._decay = 0.5 ** (1 / np.maximum(half_lives[:, None], 1))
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
        """The average level, and the variance of its log over φ.

        In a `young` series an unknown season may be moving it, so the quick levels weigh more.
        """
        loss = self._loss + _PRIOR_LOSS * np.where(young, 0.25, 1)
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


class Dispersion:
    """φ from the forecasts' own errors, and from the baseline's as far as the two agree."""

    def __init__(self, earlier: Floats, n_earlier: Floats) -> None:
        self._earlier, self._n_earlier = earlier + 1e-9, n_earlier
        self._squares, self._n = np.ones((2, len(earlier)))

    def estimate(self, mean: Floats) -> tuple[Floats, Floats]:
        """With its degrees of freedom, which are fewer for counts with long tails.

        φ is at least 1. An estimate that is raised to 1 needs that much less widening.
        """
        long_tails = 1 + 3 * np.maximum(self._earlier - 1, 0) / (mean + 0.1)
        apart = np.log(self._squares / self._n / self._earlier) ** 2 * self._n / 25 / long_tails
        n_earlier = self._n_earlier / (1 + apart**2)
        n_prior = _POISSON_STEPS * (0.4 + 1 / (1 + mean**2 / 4))
        n = self._n + n_earlier + n_prior
        estimate = (_TAIL_LEFT_OUT * (self._squares + n_earlier * self._earlier) + n_prior) / n
        phi = np.maximum(estimate, 1)
        freedom = n / (1 + np.minimum(3 * (phi - 1) / (mean + 1) * n / (n + 50), n / 10))
        widening = estimate / phi * (1 + _T_WIDENING / freedom) - 1
        return phi, _T_WIDENING / np.maximum(widening, 1e-6)

    def add(self, squares: Floats, n_steps: Floats) -> None:
        self._squares += squares
        self._n += n_steps


class Persistence:
    """The correlation of successive errors, beyond what chance would give."""

    def __init__(self, n_series: int) -> None:
        self._last, self._products = np.zeros((2, n_series))
        self._squares, self._n = np.ones((2, n_series))

    def persistence(self) -> Floats:
        return np.asarray(self._products / self._squares - 1.5 / np.sqrt(self._n))

    def add(self, errors: Floats, taken: Bools) -> None:
        errors = np.where(taken, np.maximum(errors, -3), 0)
        self._products += errors * self._last
        self._squares += errors**2
        self._n += taken
        self._last = errors
