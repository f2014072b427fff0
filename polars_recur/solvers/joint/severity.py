"""The likelihood of the severities given the counts.

A subject's occasion means have covariance V = diag(event / count + occasion) + subject · 11′, the
paper's (A2). Its inverse is P = diag(w) − h ww′, so no matrix is formed for any subject.
"""

import numpy as np

from polars_recur.solvers.arrays import Floats
from polars_recur.solvers.joint.occasions import CellParameters, Slab
from polars_recur.solvers.newton import Curvature


class Severities:
    """One slab at one point. Derivatives are by the slab's means, then the three variances."""

    def __init__(self, slab: Slab, at: CellParameters) -> None:
        self.slab = slab
        self.event, occasion, subject = at.variances
        self.filled = slab.count > 0
        self.contrasts = slab.count.sum(1) - self.filled.sum(1)
        self.share = 1 / np.maximum(slab.count, 1)  # of the event variance, in an occasion's mean
        self.w = self.filled / (self.event * self.share + occasion)
        self.total = self.w.sum(1)
        self.q = 1 / (1 + subject * self.total)
        self.h = subject * self.q
        self.residual = slab.mean - at.mu[slab.cells]
        self.z = self._solve(self.residual)

    def curvature(self) -> Curvature:
        return Curvature(self._value(), self.scores().sum(0), self._information())

    def scores(self) -> Floats:
        """Each subject's gradient."""
        diagonal = self.w - self.h[:, None] * self.w**2
        surplus = self.z**2 - diagonal
        within = (self.slab.squares / self.event - self.contrasts) / self.event
        by_variance = [
            (surplus * self.share).sum(1) + within,
            surplus.sum(1),
            self.z.sum(1) ** 2 - self.q * self.total,
        ]
        return np.column_stack([self.z, np.transpose(by_variance) / 2])

    def _solve(self, values: Floats) -> Floats:
        """P times each subject's vector."""
        weighted = self.w * values
        solved: Floats = weighted - (self.h * weighted.sum(-1))[..., None] * self.w
        return solved

    def _value(self) -> Floats:
        determinant = (
            self.contrasts.sum() * np.log(self.event)
            - np.log((self.w * self.share)[self.filled]).sum()
            - np.log(self.q).sum()
        )
        distance = self.slab.squares.sum() / self.event + np.vdot(self.residual, self.z)
        return np.asarray(-(self.slab.count.sum() * np.log(2 * np.pi) + determinant + distance) / 2)

    def _information(self) -> Floats:
        means = np.diag(self.w.sum(0)) - (self.h[:, None] * self.w).T @ self.w
        # V's derivative by each variance, times z.
        moved = np.array([self.z * self.share, self.z, self.z.sum(1)[:, None] * self.filled])
        solved = self._solve(moved)
        variances = moved.reshape(3, -1) @ solved.reshape(3, -1).T - self._traces() / 2
        within = self.slab.squares.sum() / self.event - self.contrasts.sum() / 2
        variances[0, 0] += within / self.event**2
        mixed = solved.sum(1)
        return np.vstack([np.hstack([means, mixed.T]), np.hstack([mixed, variances])])

    def _traces(self) -> Floats:
        """tr(P A P B) summed over subjects, for each pair A, B of V's derivatives."""
        slopes = np.array([self.w * self.share, self.w])
        damped = slopes * (1 - 2 * self.h[:, None] * self.w)
        sums = (slopes * self.w).sum(-1)
        traces = np.empty((3, 3))
        traces[:2, :2] = slopes.reshape(2, -1) @ damped.reshape(2, -1).T
        traces[:2, :2] += (sums * self.h**2) @ sums.T
        traces[:2, 2] = traces[2, :2] = sums @ self.q**2
        traces[2, 2] = self.total**2 @ self.q**2
        return traces
