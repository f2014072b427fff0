"""Weighted estimating equations, by Fisher scoring.

    Σ D'V⁻¹W(y − μ) = 0,   V = A^½ R(α) A^½

(Liang and Zeger, 1986; Robins, Rotnitzky and Zhao, 1995). D is dμ/dβ, A holds the variance
function, R is the working correlation and W holds the weights.
"""

from dataclasses import dataclass, replace
from functools import partial
from typing import Literal

import numpy as np

from polars_recur.solvers.arrays import Floats, Ints, Sums
from polars_recur.solvers.gee.correlation import Correlation, Pairs
from polars_recur.solvers.glm import Chunk, Family, Total, products_by_run

Failure = Literal["singular", "diverged", "outside"]

_TOLERANCE = 1e-7  # a step, in standard errors
_NEAR = 0.3  # likewise
_STEADY = 1e-3  # a change in the correlation
_ROUNDING = 1e-13  # a step, as a share of the estimate
_TINY = 1e-300
_PLAIN_STEPS = 4  # before extrapolation begins
_LONGEST = 100  # extrapolation, in plain steps
_MOST_RETREATS = 25


@dataclass(frozen=True)
class Equations:
    """A model at a value of its parameters."""

    family: Family
    correlation: Correlation
    point: Floats

    def pearson(self, chunk: Chunk) -> tuple[Floats, Floats]:
        """Standardised residuals, and dμ/dη in standard deviations. NaN if μ is out of range."""
        score, information = self.family.at(chunk.eta(self.point), chunk.y)
        spread = np.sqrt(information + _TINY)
        return score / spread, spread

    def factors(self, chunk: Chunk) -> tuple[Floats, Floats, Floats]:
        """D'V⁻¹W and D' [columns, rows], and the residuals, all standardised."""
        residual, spread = self.pearson(chunk)
        slope = chunk.x * spread
        return self.correlation.solve(chunk, slope) * chunk.weight, slope, residual

    def by_run(self, chunk: Chunk, starts: Ints) -> tuple[Floats, Floats]:
        """The scores [runs, p] and the shares of the bread [runs, p, p] of runs of subjects."""
        left, slope, residual = self.factors(chunk)
        return np.add.reduceat(left * residual, starts, 1).T, products_by_run(left, slope, starts)

    def gains(self, chunk: Chunk) -> Floats:
        """[columns, rows]: the derivative of the score in each outcome."""
        spread = self.pearson(chunk)[1]
        slope = self.family.mean(chunk.eta(self.point))[1]
        return self.factors(chunk)[0] * (spread / (slope + _TINY))


@dataclass(frozen=True)
class _Scoring(Sums):
    score: Floats
    bread: Floats


def _pairs(chunk: Chunk, at: Equations) -> Pairs:
    with np.errstate(over="ignore", invalid="ignore"):
        return at.correlation.pairs(chunk, at.pearson(chunk)[0])


def _scoring(chunk: Chunk, at: Equations) -> _Scoring:
    left, slope, residual = at.factors(chunk)
    return _Scoring(left @ residual, left @ slope.T)


def _score(chunk: Chunk, at: Equations) -> Floats:
    residual, spread = at.pearson(chunk)
    return np.asarray(chunk.x @ (spread * at.correlation.solve(chunk, chunk.weight * residual)))


@dataclass(frozen=True)
class GeeSolution:
    at: Equations
    converged: bool
    iterations: int
    failure: Failure | None = None  # of the correlation, the estimates or the range of μ


def solve(
    total: Total, start: Equations, n_rows: int, max_iterations: int, *, correlated: bool
) -> GeeSolution:
    """Estimate the correlation and take a scoring step, in turn. The columns are whitened."""
    at, sums, is_near, n_retreats = start, None, False, 0
    path: list[tuple[Floats, Floats]] = []  # each point, and its scoring step
    for iteration in range(1, max_iterations + 1):
        while not np.isfinite((pairs := total(partial(_pairs, at=at))).sums).all():
            if at.family.canonical:
                return GeeSolution(at, False, iteration, "diverged")
            if not path or (n_retreats := n_retreats + 1) > _MOST_RETREATS:
                return GeeSolution(at, False, iteration, "outside")
            at = replace(at, point=(at.point + path[-1][0]) / 2)
        before = at.correlation.alpha
        if correlated and pairs.exist and pairs.dispersion > 0:
            at = replace(at, correlation=at.correlation.estimated(pairs))
            if at.correlation.is_singular(pairs):
                return GeeSolution(at, False, iteration, "singular")
        if sums is not None and is_near:  # the bread is the costly part, and now barely changes
            sums = _Scoring(total(partial(_score, at=at)), sums.bread)
        else:
            sums = total(partial(_scoring, at=at))
        if np.isnan(sums.score).any():
            return GeeSolution(at, False, iteration, "singular")
        if not np.isfinite(sums.bread).all() or np.linalg.cond(sums.bread) > 1e14:
            return GeeSolution(at, False, iteration, "diverged")
        step = np.asarray(np.linalg.solve(sums.bread, sums.score), np.float64)
        path.append((at.point, step))
        mean_weight = np.sqrt(pairs.sums[1, 0] / n_rows)
        distance = np.abs(step) @ np.abs(sums.score) / mean_weight
        is_rounding = np.abs(step).max() <= _ROUNDING * np.abs(at.point + step).max()
        if distance <= _TOLERANCE**2 * pairs.dispersion or is_rounding:
            return GeeSolution(replace(at, point=at.point + step), True, iteration)
        is_plain = at.family.canonical or iteration <= _PLAIN_STEPS
        at = replace(at, point=at.point + step if is_plain else _extrapolated(path))
        change = np.abs(np.nan_to_num(at.correlation.alpha - before)).max()
        is_near = at.family.canonical and distance <= _NEAR**2 * pairs.dispersion
        is_near = bool(is_near and change < _STEADY)
    return GeeSolution(at, False, max_iterations, "outside" if n_retreats else None)


def _extrapolated(path: list[tuple[Floats, Floats]]) -> Floats:
    """The mixture of the last few points that has the least step (Anderson, 1965).

    Under other links than the canonical the bread is not the score's derivative, and near the edge
    of the range plain scoring crawls, or swings for ever.
    """
    points, steps = map(np.array, zip(*path[-_PLAIN_STEPS:], strict=True))
    mixture = np.linalg.lstsq(np.diff(steps, axis=0).T, steps[-1], rcond=1e-8)[0]
    move = steps[-1] - mixture @ np.diff(points + steps, axis=0)
    # A move against the step is towards a point that scoring leaves, such as the edge itself.
    is_sound = move @ steps[-1] > 0 and move @ move < _LONGEST**2 * (steps[-1] @ steps[-1])
    return np.asarray(points[-1] + (move if is_sound else steps[-1]))


@dataclass(frozen=True)
class RootSums(Sums):
    """What the covariance and QIC need from the rows."""

    bread: Floats  # ΣD'V⁻¹WD, not symmetric
    information: Floats  # the bread under independence
    quasi_likelihood: float
    pearson: float  # Σw·r²
    weight: float
    n_rows: int


def at_root(chunk: Chunk, at: Equations) -> tuple[RootSums, Floats]:
    """The sums, and the scores [subjects, columns]."""
    left, slope, residual = at.factors(chunk)
    likelihood = at.family.quasi_likelihood(chunk.eta(at.point), chunk.y)
    sums = RootSums(
        bread=left @ slope.T,
        information=(slope * chunk.weight) @ slope.T,
        quasi_likelihood=float(chunk.weight @ likelihood),
        pearson=float(chunk.weight @ residual**2),
        weight=chunk.weight.sum(),
        n_rows=int(np.count_nonzero(chunk.weight)),
    )
    return sums, chunk.by_subject(left * residual).T
