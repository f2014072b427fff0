"""Working correlations: their inverses, and their moment estimators (Liang and Zeger, 1986).

    α = Σ wⱼwₖ rⱼrₖ / (φ Σ wⱼwₖ),   φ = Σ w²r² / Σ w²

over the pairs of a subject's visits that share α, with Pearson residuals r.
With weights, a pair of visits counts by the product of its two weights, as in SAS's PROC GEE.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from polars_recur.solvers.arrays import Floats, Ints, Numbers
from polars_recur.solvers.glm import Chunk
from polars_recur.solvers.history import Timeline
from polars_recur.solvers.newton import Curvature, maximise

_SINGULAR = 1e-6  # the least distance of a correlation from the edge of its range


@dataclass(frozen=True)
class Pairs:
    """Sums over pairs of a subject's visits, by lag. Lag 0 pairs each visit with itself."""

    lags: Ints  # rising from 0; a correlation may number its kinds of pair in another way
    sums: Floats  # [2, lags]: of the products of weighted residuals, and of weights
    most_visits: int

    @staticmethod
    def of(lags: Numbers, sums: Floats, most_visits: int) -> "Pairs":
        distinct, index = np.unique(lags, return_inverse=True)
        merged = np.array([np.bincount(index, each) for each in sums], dtype=np.float64)
        return Pairs(distinct.astype(np.int64), merged, most_visits)

    def __add__(self, other: "Pairs") -> "Pairs":
        return Pairs.of(
            np.append(self.lags, other.lags),
            np.hstack([self.sums, other.sums]),
            max(self.most_visits, other.most_visits),
        )

    @property
    def exist(self) -> bool:
        return bool(self.sums[1, 1:].sum() > 1e-12 * self.sums[1, 0])

    @property
    def dispersion(self) -> float:
        return float(self.sums[0, 0] / self.sums[1, 0])


@dataclass(frozen=True, eq=False)
class Correlation(ABC):
    """A structure, at a value of its parameter."""

    alpha: Any = 0.0

    @abstractmethod
    def solve(self, chunk: Chunk, values: Floats) -> Floats:
        """Multiply each subject's `values` [..., rows] by its inverse correlation matrix."""

    @abstractmethod
    def pairs(self, chunk: Chunk, residual: Floats) -> Pairs: ...

    @abstractmethod
    def estimate(self, pairs: Pairs) -> Any: ...

    def estimated(self, pairs: Pairs) -> Self:
        return replace(self, alpha=self.estimate(pairs))

    def is_singular(self, pairs: Pairs) -> bool:
        """Whether some subject's matrix is no correlation matrix."""
        return not abs(self.alpha) < 1 - _SINGULAR


class Exchangeable(Correlation):
    """Independence is this with a correlation of 0."""

    def solve(self, chunk: Chunk, values: Floats) -> Floats:
        if (alpha := self.alpha) == 0:
            return values
        shared = chunk.by_subject(values) * (alpha / (1 + (chunk.sizes - 1) * alpha))
        solved = np.repeat(shared, chunk.sizes, axis=-1)
        np.subtract(values, solved, out=solved)
        solved *= 1 / (1 - alpha)
        return solved

    def pairs(self, chunk: Chunk, residual: Floats) -> Pairs:
        both = np.stack([residual * chunk.weight, chunk.weight])
        own, totals = np.vecdot(both, both), chunk.by_subject(both)
        sums = np.column_stack([own, (np.vecdot(totals, totals) - own) / 2])
        return Pairs(np.arange(2), sums, int(chunk.sizes.max(initial=0)))

    def estimate(self, pairs: Pairs) -> float:
        return float(pairs.sums[0, 1] / pairs.sums[1, 1] / pairs.dispersion)

    def is_singular(self, pairs: Pairs) -> bool:
        return not -(1 - _SINGULAR) / (pairs.most_visits - 1) < self.alpha < 1 - _SINGULAR


class Autoregressive(Correlation):
    """The correlation of visits d steps apart is α^d. Its inverse is tridiagonal, gaps or not."""

    def solve(self, chunk: Chunk, values: Floats) -> Floats:
        gaps = np.maximum(np.diff(chunk.timeline.step), 1)
        link = np.where(chunk.timeline.is_first[1:], 0.0, self.alpha**gaps)
        solved = values.copy()
        solved[..., 1:] -= link * values[..., :-1]
        solved[..., 1:] *= 1 / (1 - link**2)
        solved[..., :-1] -= link * solved[..., 1:]
        return solved

    def pairs(self, chunk: Chunk, residual: Floats) -> Pairs:
        both = np.stack([residual * chunk.weight, chunk.weight])
        timeline = chunk.timeline
        if not (
            counts := np.asarray(both.any(0))
        ).all():  # a planned visit of weight 0 is in no pair
            both, timeline = both[:, counts], timeline[counts]
        return _by_lag(timeline, both)

    def estimate(self, pairs: Pairs) -> float:
        """Least squares of α^d on the products of all pairs, as in R's geepack."""
        real = (pairs.lags > 0) & (pairs.sums[1] > 1e-12 * pairs.sums[1, 0])
        lag = pairs.lags[real]
        product, count = pairs.sums[:, real] / pairs.sums[1, real].sum()
        product = product / pairs.dispersion

        def closeness(point: Floats) -> Curvature:
            alpha = np.clip(point, -1, 1)
            fitted, slope = alpha**lag, lag * alpha ** (lag - 1)
            bend = lag * (lag - 1.0) * alpha ** np.maximum(lag - 2, 0)
            misfit = product - count * fitted
            value = fitted @ (product - count * fitted / 2)
            return Curvature(
                np.where(np.abs(point[0]) <= 1, value, -np.inf),
                np.array([slope @ misfit]),
                np.array([[count @ slope**2 - bend @ misfit]]),
            )

        # There can be several maxima. With even lags alone the sign is free, and a tie picks +.
        sizes = np.append(1.0, np.exp(-np.geomspace(5, 0.001 / lag[-1], 60)))
        start = max(np.append(sizes, -sizes)[:, None], key=lambda at: float(closeness(at).value))
        return float(maximise(closeness, start, tolerance=1e-12).point[0])


def _by_lag(timeline: Timeline, both: Floats) -> Pairs:
    later = np.arange(len(timeline.step))
    most_visits = int((later - timeline.first_row).max(initial=-1)) + 1
    elapsed = timeline.step - timeline.step[timeline.first_row]
    span, subject = int(elapsed.max(initial=0)) + 1, np.cumsum(timeline.is_first) - 1
    if 4 * span * np.count_nonzero(timeline.is_first) < len(elapsed) * min(most_visits, 200):
        return Pairs(np.arange(span), _by_transform(subject, both, elapsed, span), most_visits)
    is_long = (np.bincount(subject, elapsed > 4 * most_visits) > 0)[subject]
    if is_long.any() and not is_long.all():  # a few far visits must not slow the other subjects
        long, short = (_by_lag(timeline[own], both[:, own]) for own in (is_long, ~is_long))
        return long + short
    pairs = Pairs(np.arange(1), np.vecdot(both, both)[:, None], most_visits)
    for apart in range(1, most_visits):
        later = later[later - apart >= timeline.first_row[later]]
        lags = elapsed[later] - elapsed[later - apart]
        pairs += Pairs.of(lags, both[:, later] * both[:, later - apart], most_visits)
    return pairs


def _by_transform(subject: Ints, both: Floats, elapsed: Numbers, span: int) -> Floats:
    """The sums at every lag by Fourier transform: a subject with n visits costs n log n."""
    length = 1 << (2 * span - 1).bit_length()
    series = np.zeros((2, subject[-1] + 1, span))
    series[:, subject, elapsed] = both
    spectrum = np.fft.rfft(series, length)
    return np.fft.irfft((spectrum.real**2 + spectrum.imag**2).sum(1), length)[:, :span]
