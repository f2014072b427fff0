"""A linear mixed growth model of several covariates (Laird and Ware, 1982), by maximum likelihood.

    x_j = Γ w_j + (L₀ + t_j L₁) u + e_j,    u ~ Normal(0, I) a subject,    e_j ~ Normal(0, Σ)

at a subject's visit j. The rows of L₀ and L₁ are 0 for a covariate without lines of its own. Any
of the covariates may be unknown at any visit. Values, times and regressors come standardised.
"""

from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from polars_recur.solvers.arrays import Bools, Floats, Ints, Sums
from polars_recur.solvers.newton import Curvature, Slope, maximise
from polars_recur.solvers.parts import Parts
from polars_recur.solvers.unit_scores import slopes

_OWN_LINES = 2.326  # the score statistic (1%) above which subjects get lines of their own
_FLAT = 1e-5  # information a subject
_CLOSE = 1e-3  # standard errors from the maximum


@dataclass(frozen=True)
class Predictive:
    """At some visits the covariates are mean + lines @ z + noise, z being standard a subject."""

    mean: Floats  # [visits, covariates]
    lines: Floats  # [visits, covariates, effects]
    noise: Floats  # [visits, covariates, covariates], the covariance of the noise


@dataclass(frozen=True, eq=False)
class Growth:
    """Some subjects' visits."""

    subject: Ints  # [rows], numbered from 0
    time: Floats  # [rows]
    regressors: Floats  # [rows, m]
    values: Floats  # [rows, covariates], 0 where unknown
    patterns: Bools  # [patterns, covariates], which are known
    pattern: Ints  # [rows]

    @staticmethod
    def of(subject: Ints, time: Floats, regressors: Floats, values: Floats) -> "Growth":
        """NaN is unknown."""
        bits = 1 << np.arange(values.shape[1])
        codes, pattern = np.unique(~np.isnan(values) @ bits, return_inverse=True)
        patterns = codes[:, None] & bits > 0
        return Growth(subject, time, regressors, np.nan_to_num(values), patterns, pattern)

    @cached_property
    def starts(self) -> Ints:
        return np.flatnonzero(np.diff(self.subject, prepend=-1))

    def by_subject(self, values: Floats) -> Floats:
        return np.add.reduceat(values, self.starts)


def _triangles(has_lines: Bools) -> tuple[Bools, Bools]:
    """The places of the parameters of Σ and of L."""
    sizes = len(has_lines), 2 * int(has_lines.sum())
    return np.tri(sizes[0], dtype=np.bool_), np.tri(sizes[1], dtype=np.bool_)


@dataclass(frozen=True, eq=False)
class GrowthPoint:
    """Γ, then the Cholesky factor of Σ with its diagonal in logs, then that of L."""

    values: Floats
    has_lines: Bools  # [covariates]

    @staticmethod
    def of(means: Floats, noise: Floats, lines: Floats, has_lines: Bools) -> "GrowthPoint":
        root, (of_noise, of_lines) = np.linalg.cholesky(noise), _triangles(has_lines)
        np.fill_diagonal(root, np.log(np.diag(root)))
        values = np.concatenate([means.ravel(), root[of_noise], lines[of_lines]])
        return GrowthPoint(values.astype(np.float64), has_lines)

    def __add__(self, shift: Floats) -> "GrowthPoint":
        return GrowthPoint(self.values + shift, self.has_lines)


class GrowthAt:
    """The model at one point, with each subject's effects given the values known."""

    def __init__(self, growth: Growth, point: GrowthPoint) -> None:
        self._growth, self._has_lines = growth, point.has_lines
        of_noise, of_lines = _triangles(point.has_lines)
        size, n_effects = len(of_noise), len(of_lines)
        n_means = size * growth.regressors.shape[1]
        means, noise, lines = np.split(point.values, [n_means, n_means + of_noise.sum()])
        self.means, self._root = means.reshape(size, -1), np.zeros((size, size))
        self._root[of_noise] = noise
        np.fill_diagonal(self._root, np.exp(np.diag(self._root)))
        self.noise = self._root @ self._root.T
        factor, loadings = np.zeros(of_lines.shape), np.zeros((2, size, n_effects))
        factor[of_lines] = lines
        loadings[:, point.has_lines] = factor.reshape(2, n_effects // 2, n_effects)

        known = growth.patterns[:, :, None] & growth.patterns[:, None]
        padded = np.where(known, self.noise, np.eye(size))
        self.precision = (np.linalg.inv(padded) * known)[growth.pattern]
        self._fitted = growth.regressors @ self.means.T
        residual = growth.values - self._fitted
        self.pull = _times(self.precision, residual)
        distance = np.linalg.slogdet(padded)[1][growth.pattern].sum() + np.vdot(residual, self.pull)

        self._loadings = loadings[0] + growth.time[:, None, None] * loadings[1]
        self._effects = np.zeros((len(growth.starts), 0))
        self._spread: Floats = np.zeros((len(growth.starts), 0, 0))
        if n_effects:
            self._pulled = self.precision @ self._loadings
            inner = np.eye(n_effects) + growth.by_subject(self._loadings.mT @ self._pulled)
            told = growth.by_subject(_times(self._loadings.mT, self.pull))
            self._spread = np.asarray(np.linalg.inv(inner))
            self._effects = _times(self._spread, told)
            self.pull = self.pull - _times(self._pulled, self._effects[growth.subject])
            distance += np.linalg.slogdet(inner)[1].sum() - np.vdot(told, self._effects)
        self.loglik = float(-distance / 2)  # less a constant

    def scores(self) -> Floats:
        """[subjects, parameters]: the expected scores of the complete data."""
        growth, pull, (of_noise, of_lines) = self._growth, self.pull, _triangles(self._has_lines)
        n_subjects = len(growth.starts)
        by_means = growth.by_subject(pull[:, :, None] * growth.regressors[:, None])
        excess = pull[:, :, None] * pull[:, None] - self.precision
        by_lines = np.zeros((n_subjects, 0, 0))
        if len(of_lines):
            doubt = self._pulled @ self._spread[growth.subject]
            excess += doubt @ self._pulled.mT
            own = (pull[:, :, None] * self._effects[growth.subject, None] - doubt)[
                :, self._has_lines
            ]
            by_lines = growth.by_subject(np.hstack([own, own * growth.time[:, None, None]]))
        by_root = growth.by_subject(excess) @ self._root
        by_root *= np.where(np.eye(len(of_noise)), self._root, 1.0)
        parts = [by_means.reshape(n_subjects, -1), by_root[:, of_noise], by_lines[:, of_lines]]
        return np.hstack(parts)

    def predictive(self, rows: Ints) -> Predictive:
        """A value that is known stays as it is, and tells of the others' noise at its visit."""
        subject, loadings = self._growth.subject[rows], self._loadings[rows]
        left = np.eye(len(self.noise)) - self.noise @ self.precision[rows]
        line = self._fitted[rows] + _times(loadings, self._effects[subject])
        lines = left @ loadings @ np.linalg.cholesky(self._spread)[subject]
        return Predictive(line + self.pull[rows] @ self.noise, lines, left @ self.noise)


@dataclass(frozen=True, eq=False)
class FittedGrowth:
    point: GrowthPoint
    axes: Floats  # [parameters, identified], orthonormal
    information: Floats  # [identified], along the axes
    converged: bool

    def at(self, growth: Growth, shift: Floats | None = None) -> GrowthAt:
        return GrowthAt(growth, self.point if shift is None else self.point + self.axes @ shift)


@dataclass(frozen=True)
class _Totals(Sums):
    """Whatever arrays a pass adds up."""

    first: Floats
    second: Floats
    count: Floats | int


def least_squares(parts: Parts[Growth]) -> tuple[Floats, Floats]:
    """Γ and a rough Σ, with one line for all."""
    sums = parts.sum(_normal_equations)
    means = np.matvec(np.linalg.pinv(sums.first, 1e-13, hermitian=True), sums.second)
    scale = np.sqrt(sums.count)
    return means, parts.sum(partial(_squares, means)) / np.outer(scale, scale)


def _normal_equations(growth: Growth) -> _Totals:
    known, regressors = growth.patterns[growth.pattern], growth.regressors
    grams = np.array([regressors[rows].T @ regressors[rows] for rows in known.T])
    return _Totals(grams, growth.values.T @ regressors, known.sum(0))


def _squares(means: Floats, growth: Growth) -> Floats:
    residual = (growth.values - growth.regressors @ means.T) * growth.patterns[growth.pattern]
    return np.asarray(residual.T @ residual)


def fit(parts: Parts[Growth], means: Floats, noise: Floats) -> FittedGrowth:
    """From `least_squares`. A covariate gets lines of its own if the subjects differ in it."""
    one_line = np.zeros((0, 0)), np.zeros(len(noise), np.bool_)
    start = GrowthPoint.of(means, noise, *one_line)
    apart = GrowthPoint.of(means, np.diag(np.diag(noise)), *one_line)
    # Lines that two covariates share show only when each is taken alone.
    if (has_lines := _differ(parts, start) | _differ(parts, apart)).any():
        size, left = np.sqrt(np.diag(noise))[has_lines], np.where(has_lines, 0.6, 1.0)
        lines = np.diag(np.r_[0.7 * size, 0.3 * size])
        start = GrowthPoint.of(means, noise * np.outer(left, left), lines, has_lines)
    scores = parts.sum(partial(_score_products, start))
    point = _approach(parts, start, scores)
    hessian = parts.sum(partial(_hessian, point))
    values, vectors = np.linalg.eigh(-(hessian + hessian.T) / 2)
    curved = values > _FLAT * scores.count
    axes, information = vectors[:, curved], values[curved]

    def objective(shift: Floats) -> Curvature:
        at = parts.sum(partial(_slope, point + axes @ shift))
        return Curvature(np.asarray(at.value), at.gradient @ axes, np.diag(information))

    top = maximise(objective, np.zeros(len(information)), tolerance=1e-8, max_iterations=10)
    converged = bool(np.abs(top.at.gradient / np.sqrt(information)).max() < _CLOSE)
    return FittedGrowth(point + axes @ top.point, axes, information, converged)


def _slope(point: GrowthPoint, growth: Growth) -> Slope:
    try:
        at = GrowthAt(growth, point)
    except np.linalg.LinAlgError:
        return Slope(-np.inf, np.zeros(len(point.values)))
    return Slope(at.loglik, at.scores().sum(0))


def _hessian(point: GrowthPoint, growth: Growth) -> Floats:
    return slopes(
        lambda shift: _slope(point + shift, growth).gradient, len(point.values), rough=True
    )


def _score_products(point: GrowthPoint, growth: Growth) -> _Totals:
    scores = GrowthAt(growth, point).scores()
    return _Totals(scores.sum(0), scores.T @ scores, len(scores))


def _differ(parts: Parts[Growth], point: GrowthPoint) -> Bools:
    """The score tests of a variance of levels and of slopes (Lin, 1997)."""
    sums = parts.sum(partial(_variance_scores, point))
    return np.asarray((sums.first > _OWN_LINES * np.sqrt(sums.second)).any(0))


def _variance_scores(point: GrowthPoint, growth: Growth) -> _Totals:
    at, shapes = GrowthAt(growth, point), (1.0, growth.time[:, None])
    own = np.diagonal(at.precision, axis1=1, axis2=2)
    variances = np.array([growth.by_subject(own * shape**2) for shape in shapes])
    pulls = np.array([growth.by_subject(at.pull * shape) for shape in shapes])
    return _Totals((pulls**2 - variances).sum(1), 2 * (variances**2).sum(1), len(growth.starts))


def _approach(parts: Parts[Growth], start: GrowthPoint, scores: _Totals) -> GrowthPoint:
    """Quasi-Newton, as second derivatives would take a pass over the data for each parameter."""
    values, vectors = np.linalg.eigh(scores.second)
    axes = vectors / np.sqrt(values + 0.1 * scores.count)
    if np.abs(scores.first @ axes).max() < _CLOSE:
        return start
    from scipy.optimize import minimize

    def fall(shift: Floats) -> tuple[float, Floats]:
        if np.abs(axes @ shift).max() > 15:  # far enough for a variance to vanish in rounding
            return np.inf, np.zeros(len(shift))
        at = parts.sum(partial(_slope, start + axes @ shift))
        return -at.value, -at.gradient @ axes

    found = minimize(fall, np.zeros(len(values)), jac=True, method="BFGS", options={"gtol": 1e-5})
    return start + np.asarray(axes @ found.x)


def _times(matrices: Floats, vectors: Floats) -> Floats:
    return np.asarray(np.einsum("nij,nj->ni", matrices, vectors))
