"""A linear mixed growth model of several covariates (Laird and Ware, 1982), by maximum likelihood.

    x_j = Γ w_j + (L₀ + t_j L₁) u + e_j,    u ~ Normal(0, I) a subject,    e_j ~ Normal(0, Σ)

at a subject's visit j. The rows of L₀ and L₁ are 0 for a covariate without lines of its own. Any
of the covariates may be unknown at any visit. Values, times and regressors come standardised.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from polars_recur.solvers.arrays import Bools, Floats, Ints
from polars_recur.solvers.newton import Curvature, maximise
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
    """A point is Γ, then the Cholesky factor of Σ with its diagonal in logs, then that of L."""

    subject: Ints  # [rows], numbered from 0
    time: Floats  # [rows]
    regressors: Floats  # [rows, m]
    values: Floats  # [rows, covariates], 0 where unknown
    patterns: Bools  # [patterns, covariates], which are known
    pattern: Ints  # [rows]
    has_lines: Bools  # [covariates]

    @staticmethod
    def of(subject: Ints, time: Floats, regressors: Floats, values: Floats) -> "Growth":
        """With one line for all. NaN is unknown."""
        bits = 1 << np.arange(values.shape[1])
        codes, pattern = np.unique(~np.isnan(values) @ bits, return_inverse=True)
        patterns, none = codes[:, None] & bits > 0, np.zeros(len(bits), np.bool_)
        return Growth(subject, time, regressors, np.nan_to_num(values), patterns, pattern, none)

    @cached_property
    def starts(self) -> Ints:
        return np.flatnonzero(np.diff(self.subject, prepend=-1))

    @cached_property
    def triangles(self) -> tuple[Bools, Bools]:
        """The places of the parameters of Σ and of L."""
        sizes = len(self.has_lines), 2 * int(self.has_lines.sum())
        return np.tri(sizes[0], dtype=np.bool_), np.tri(sizes[1], dtype=np.bool_)

    def by_subject(self, values: Floats) -> Floats:
        return np.add.reduceat(values, self.starts)

    def pack(self, means: Floats, noise: Floats, lines: Floats) -> Floats:
        root = np.linalg.cholesky(noise)
        np.fill_diagonal(root, np.log(np.diag(root)))
        return np.concatenate([means.ravel(), root[self.triangles[0]], lines[self.triangles[1]]])


class GrowthAt:
    """The model at one point, with each subject's effects given the values known."""

    def __init__(self, growth: Growth, point: Floats) -> None:
        self._growth, (of_noise, of_lines) = growth, growth.triangles
        size, n_effects = len(of_noise), len(of_lines)
        n_means = size * growth.regressors.shape[1]
        means, noise, lines = np.split(point, [n_means, n_means + of_noise.sum()])
        self.means, self._root = means.reshape(size, -1), np.zeros((size, size))
        self._root[of_noise] = noise
        np.fill_diagonal(self._root, np.exp(np.diag(self._root)))
        self.noise = self._root @ self._root.T
        factor, loadings = np.zeros(of_lines.shape), np.zeros((2, size, n_effects))
        factor[of_lines] = lines
        loadings[:, growth.has_lines] = factor.reshape(2, n_effects // 2, n_effects)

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
        growth, pull, (of_noise, of_lines) = self._growth, self.pull, self._growth.triangles
        n_subjects = len(growth.starts)
        by_means = growth.by_subject(pull[:, :, None] * growth.regressors[:, None])
        excess = pull[:, :, None] * pull[:, None] - self.precision
        by_lines = np.zeros((n_subjects, 0, 0))
        if len(of_lines):
            doubt = self._pulled @ self._spread[growth.subject]
            excess += doubt @ self._pulled.mT
            own = (pull[:, :, None] * self._effects[growth.subject, None] - doubt)[
                :, growth.has_lines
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
    growth: Growth
    point: Floats
    axes: Floats  # [parameters, identified], orthonormal
    information: Floats  # [identified], along the axes
    converged: bool

    def at(self, shift: Floats | None = None) -> GrowthAt:
        return GrowthAt(
            self.growth, self.point if shift is None else self.point + self.axes @ shift
        )


def least_squares(growth: Growth) -> tuple[Floats, Floats]:
    """Γ and a rough Σ, with one line for all."""
    known = growth.patterns[growth.pattern]
    means = np.array(
        [
            np.linalg.lstsq(growth.regressors[rows], values[rows], rcond=1e-9)[0]
            for values, rows in zip(growth.values.T, known.T, strict=True)
        ]
    )
    residual = (growth.values - growth.regressors @ means.T) * known / np.sqrt(known.sum(0))
    return means, residual.T @ residual


def fit(growth: Growth, means: Floats, noise: Floats) -> FittedGrowth:
    """From `least_squares`. A covariate gets lines of its own if the subjects differ in it."""
    start = growth.pack(means, noise, np.zeros((0, 0)))
    apart = growth.pack(means, np.diag(np.diag(noise)), np.zeros((0, 0)))
    # Lines that two covariates share show only when each is taken alone.
    if (has_lines := _differ(growth, start) | _differ(growth, apart)).any():
        growth = replace(growth, has_lines=has_lines)
        size = np.sqrt(np.diag(noise))[has_lines]
        left = np.where(has_lines, 0.6, 1.0)
        start = growth.pack(
            means, noise * np.outer(left, left), np.diag(np.r_[0.7 * size, 0.3 * size])
        )
    point, n_subjects = _approach(growth, start), len(growth.starts)
    hessian = slopes(
        lambda shift: GrowthAt(growth, point + shift).scores().sum(0), len(point), rough=True
    )
    values, vectors = np.linalg.eigh(-(hessian + hessian.T) / 2)
    curved = values > _FLAT * n_subjects
    axes, information = vectors[:, curved], values[curved]

    def objective(shift: Floats) -> Curvature:
        at = GrowthAt(growth, point + axes @ shift)
        return Curvature(np.asarray(at.loglik), at.scores().sum(0) @ axes, np.diag(information))

    top = maximise(objective, np.zeros(len(information)), tolerance=1e-8, max_iterations=10)
    converged = bool(np.abs(top.at.gradient / np.sqrt(information)).max() < _CLOSE)
    return FittedGrowth(growth, point + axes @ top.point, axes, information, converged)


def _differ(growth: Growth, point: Floats) -> Bools:
    """The score tests of a variance of levels and of slopes (Lin, 1997)."""
    at, found = GrowthAt(growth, point), np.zeros(len(growth.has_lines), np.bool_)
    for shape in (1.0, growth.time[:, None]):
        variance = growth.by_subject(np.diagonal(at.precision, axis1=1, axis2=2) * shape**2)
        score = (growth.by_subject(at.pull * shape) ** 2 - variance).sum(0)
        found |= score > _OWN_LINES * np.sqrt(2 * (variance**2).sum(0))
    return found


def _approach(growth: Growth, start: Floats) -> Floats:
    """Quasi-Newton, as second derivatives would take a pass over the data for each parameter."""
    scores = GrowthAt(growth, start).scores()
    values, vectors = np.linalg.eigh(scores.T @ scores)
    axes = vectors / np.sqrt(values + 0.1 * len(scores))
    if np.abs(scores.sum(0) @ axes).max() < _CLOSE:
        return start
    from scipy.optimize import minimize

    def fall(shift: Floats) -> tuple[float, Floats]:
        point = start + axes @ shift
        if np.abs(point - start).max() > 15:  # far enough for a variance to vanish in rounding
            return np.inf, np.zeros(len(shift))
        try:
            at = GrowthAt(growth, point)
        except np.linalg.LinAlgError:
            return np.inf, np.zeros(len(shift))
        return -at.loglik, -at.scores().sum(0) @ axes

    found = minimize(fall, np.zeros(len(start)), jac=True, method="BFGS", options={"gtol": 1e-5})
    return np.asarray(start + axes @ found.x)


def _times(matrices: Floats, vectors: Floats) -> Floats:
    return np.asarray(np.einsum("nij,nj->ni", matrices, vectors))
