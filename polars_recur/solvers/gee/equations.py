"""Weighted estimating equations, ΣD'V⁻¹W(y − μ) = 0, by Fisher scoring."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from polars_recur.solvers.arrays import Floats, Sums
from polars_recur.solvers.gee.correlation import Correlation, Pairs
from polars_recur.solvers.glm import Chunk, Family, Total

_TOLERANCE = 1e-7  # a step, in standard errors
_NEAR = 0.3  # likewise
_STEADY = 1e-3  # a change in the correlation
_ROUNDING = 1e-13  # a step, as a share of the estimate
_SINGULAR = 1e-6  # the least distance of a correlation from the edge of its range
_TINY = 1e-300


@dataclass(frozen=True)
class Equations:
    """A model at a value of its parameters."""

    family: Family
    correlation: Correlation
    point: Floats
    alpha: float = 0.0

    def pearson(self, chunk: Chunk) -> tuple[Floats, Floats]:
        """Standardised residuals, and the standard deviations that they were divided by."""
        residual, variance = self.family.at(chunk.eta(self.point), chunk.y)
        spread = np.sqrt(variance + _TINY)
        return residual / spread, spread

    def factors(self, chunk: Chunk) -> tuple[Floats, Floats, Floats]:
        """D'V⁻¹W and D' [columns, rows], and the residuals, all standardised."""
        residual, spread = self.pearson(chunk)
        slope = chunk.x * spread
        return self.correlation.solve(chunk, slope, self.alpha) * chunk.weight, slope, residual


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
    solved = at.correlation.solve(chunk, chunk.weight * residual, at.alpha)
    return np.asarray(chunk.x @ (spread * solved))


@dataclass(frozen=True)
class GeeSolution:
    at: Equations
    converged: bool
    iterations: int
    singular: bool = False  # `at.alpha` is no correlation
    diverged: bool = False


def solve(
    total: Total, start: Equations, n_rows: int, max_iterations: int, *, correlated: bool
) -> GeeSolution:
    """Estimate the correlation and take a scoring step, in turn. The columns are whitened."""
    at, sums, is_near = start, None, False
    for iteration in range(1, max_iterations + 1):
        pairs, before = total(partial(_pairs, at=at)), at.alpha
        if not np.isfinite(pairs.sums).all():
            return GeeSolution(at, False, iteration, diverged=True)
        if correlated and pairs.exist and pairs.dispersion > 0:
            at = Equations(at.family, at.correlation, at.point, at.correlation.estimate(pairs))
            if not at.correlation.lowest(pairs) * (1 - _SINGULAR) < at.alpha < 1 - _SINGULAR:
                return GeeSolution(at, False, iteration, singular=True)
        if sums is not None and is_near:  # the bread is the costly part, and now barely changes
            sums = _Scoring(total(partial(_score, at=at)), sums.bread)
        else:
            sums = total(partial(_scoring, at=at))
        if not np.isfinite(sums.bread).all() or np.linalg.cond(sums.bread) > 1e14:
            return GeeSolution(at, False, iteration, diverged=True)
        step = np.linalg.solve(sums.bread, sums.score)
        at = Equations(at.family, at.correlation, at.point + step, at.alpha)
        mean_weight = np.sqrt(pairs.sums[1, 0] / n_rows)
        distance = np.abs(step) @ np.abs(sums.score) / mean_weight
        is_rounding = np.abs(step).max() <= _ROUNDING * np.abs(at.point).max()
        if distance <= _TOLERANCE**2 * pairs.dispersion or is_rounding:
            return GeeSolution(at, True, iteration)
        is_near = bool(distance <= _NEAR**2 * pairs.dispersion and abs(at.alpha - before) < _STEADY)
    return GeeSolution(at, False, max_iterations)


@dataclass(frozen=True)
class SandwichSums(Sums):
    """What the covariance and QIC need."""

    bread: Floats  # ΣD'V⁻¹WD, not symmetric
    meat: Floats  # ΣUU'
    cross: Floats  # ΣUS', with the scores S of the models behind the weights
    information: Floats  # the bread under independence
    quasi_likelihood: float
    pearson: float  # Σw·r²
    weight: float
    n_rows: int


def spread(chunk: Chunk, at: Equations, weight_scores: Floats) -> SandwichSums:
    """`weight_scores` is [subjects, parameters], with no columns if the weights are given."""
    left, slope, residual = at.factors(chunk)
    scores = chunk.by_subject(left * residual)
    return SandwichSums(
        bread=left @ slope.T,
        meat=scores @ scores.T,
        cross=scores @ weight_scores,
        information=(slope * chunk.weight) @ slope.T,
        quasi_likelihood=float(
            chunk.weight @ at.family.quasi_likelihood(chunk.eta(at.point), chunk.y)
        ),
        pearson=float(chunk.weight @ residual**2),
        weight=chunk.weight.sum(),
        n_rows=int(np.count_nonzero(chunk.weight)),
    )


def explained(cross: Floats, score_gram: Floats) -> Floats:
    """The part of ΣUU' that a regression of U on S explains."""
    return np.asarray(cross @ np.linalg.pinv(score_gram, rcond=1e-10, hermitian=True) @ cross.T)


def deletions(chunk: Chunk, at: Equations, bread: Floats) -> Floats:
    """[subjects, columns]: one scoring step without each subject, (B − Bᵢ)⁻¹Uᵢ, to subtract.

    It is NaN for a subject without whom some term cannot be estimated.
    """
    left, slope, residual = at.factors(chunk)
    left = np.asarray(np.linalg.solve(bread, left), np.float64)
    own = np.array([chunk.by_subject(row * slope) for row in left]).transpose(2, 0, 1)
    rest = np.eye(len(bread)) - own
    singular = np.linalg.svd(rest, compute_uv=False)[:, -1] < 1e-9
    rest[singular] = np.eye(len(bread))
    steps = np.linalg.solve(rest, chunk.by_subject(left * residual).T[..., None])[..., 0]
    return np.where(singular[:, None], np.nan, steps)
