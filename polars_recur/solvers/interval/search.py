"""Climb the likelihood by EM (Dempster, Laird and Rubin, 1977), and finish by Newton's method.

The M-step raises Σ (e_j x_j′β − r_j log(1 + exp(x_j′β))), with e_j the posterior chance that the
event was at visit j, and r_j that it was no earlier.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, TypeAlias

import numpy as np

from polars_recur.solvers.arrays import Bools, Floats
from polars_recur.solvers.interval.likelihood import WindowLikelihood
from polars_recur.solvers.newton import Curvature, Maximum, maximise
from polars_recur.solvers.parts import Parts
from polars_recur.solvers.unit_scores import UnitScores, by_unit
from polars_recur.solvers.variance import sandwich
from polars_recur.solvers.whitening import Moments, Whitening

_MOST_EM_ITERATIONS = 20
_HAND_OVER = 0.02  # Newton takes over once EM gains less than this share of the objective
# On orthonormal columns a curvature is a mean of p(1 - p), which one event keeps far above this.
_FLAT = 1e-10
_INVOLVED = 1e-12  # the share of a coefficient in flat directions that is rounding error


@dataclass(frozen=True)
class CurvedPeak:
    """A maximum, along the directions in which it is curved. 1 on an axis is a log odds an SD."""

    point: Floats  # [columns]
    axes: Floats  # [columns, curved]
    information: Floats  # [curved]
    penalty: Floats  # [curved, curved]
    to_terms: Floats  # [terms, curved]


# From the kind of error and the number of units, to the terms' covariance.
CovarianceOf: TypeAlias = Callable[[CurvedPeak, str, int], Floats]


@dataclass(frozen=True)
class IntervalSolution:
    estimate: Floats  # [terms]; NaN where aliased or not identified
    aliased: Bools  # [terms], left out as a combination of earlier columns
    loglik: float  # without any penalty
    converged: bool
    em_iterations: int
    newton_iterations: int
    peak: CurvedPeak
    covariance_of: CovarianceOf

    def covariance(self, se: str, n_units: int) -> Floats:
        known = ~np.isnan(self.estimate)
        if not known.any():
            return np.full((len(known),) * 2, np.nan)
        return np.where(np.outer(known, known), self.covariance_of(self.peak, se, n_units), np.nan)


@dataclass(frozen=True, eq=False)
class Orthonormal:
    """Columns that do not depend on the terms' units or origin."""

    centre: Floats
    mixing: Floats  # [columns, terms]: those columns are this times the centred terms
    to_terms: Floats  # [terms, columns]
    aliased: Bools
    penalty: Floats  # [columns, columns], the ridge penalty's curvature
    moments: Moments

    @staticmethod
    def of(moments: Moments, constant: Sequence[int], ridge: float) -> "Orthonormal":
        """The `constant` columns add up to one. `ridge` penalises the others, at unit variance."""
        centre, penalty = moments.centre(constant), np.diag(ridge * moments.variance)
        penalty[list(constant)] = 0
        whitening = Whitening.of(moments.about(centre) + penalty, centre, constant)
        kept = ~whitening.aliased
        mixing, to_terms = whitening.mixing[kept], whitening.to_terms[:, kept]
        return Orthonormal(centre, mixing, to_terms, ~kept, sandwich(mixing, penalty), moments)

    def __call__(self, design: Floats) -> Floats:
        """From [terms, rows]."""
        return self.mixing @ (design - self.centre[:, None])

    def objective(
        self, parts: Parts[Any], method: Callable[..., Curvature]
    ) -> Callable[[Floats], Curvature]:
        """The penalised sum of a method of the parts."""

        def at(point: Floats) -> Curvature:
            pull = self.penalty @ point
            penalty = Curvature(np.asarray(-point @ pull / 2), -pull, self.penalty)
            return parts.sum(partial(method, point=point)) + penalty

        return at


@dataclass(frozen=True, eq=False)
class WindowClimb:
    columns: Orthonormal
    top: Maximum
    em_iterations: int

    @staticmethod
    def of(
        parts: Parts[WindowLikelihood], columns: Orthonormal, n_events: int, max_iterations: int
    ) -> "WindowClimb":
        moments = columns.moments
        crude = (n_events + 0.5) / (moments.n + 1)
        start = np.log(crude / (1 - crude)) * moments.n * columns(moments.mean[:, None])[:, 0]
        point, used = _climb(parts, columns, start, min(_MOST_EM_ITERATIONS, max_iterations))
        objective = columns.objective(parts, WindowLikelihood.observed)
        top = maximise(objective, point, max_iterations=max_iterations - used)
        return WindowClimb(columns, top, used)

    def solution(self, covariance_of: CovarianceOf) -> IntervalSolution:
        # `inference.invert` rescales each column, which would hide a coefficient that runs off.
        columns, point, to_terms = self.columns, self.top.point, self.columns.to_terms
        curvature, directions = np.linalg.eigh(self.top.at.information)
        curved, squares = curvature > _FLAT, (to_terms @ directions) ** 2
        known = ~columns.aliased & (squares[:, ~curved].sum(1) <= _INVOLVED * squares.sum(1))
        n_rows, is_saddle = columns.moments.n, curvature[0] < -_FLAT
        axes = directions[:, curved] * np.sqrt(n_rows)
        penalty = sandwich(axes.T, columns.penalty)
        return IntervalSolution(
            np.where(known, to_terms @ point, np.nan),
            columns.aliased,
            float(self.top.at.value + point @ columns.penalty @ point / 2),
            bool(self.top.converged and not is_saddle),
            self.em_iterations,
            self.top.iterations,
            CurvedPeak(point, axes, curvature[curved] * n_rows, penalty, to_terms @ axes),
            covariance_of,
        )


def solve(
    parts: Parts[WindowLikelihood], columns: Orthonormal, n_events: int, max_iterations: int
) -> IntervalSolution:
    """The parts' designs are in these `columns`."""
    climb = WindowClimb.of(parts, columns, n_events, max_iterations)
    return climb.solution(partial(_covariance, parts))


def _covariance(parts: Parts[WindowLikelihood], peak: CurvedPeak, se: str, n_units: int) -> Floats:
    if se == "model":
        return sandwich(peak.to_terms, np.diag(1 / peak.information))
    information = np.diag(peak.information)
    scores = UnitScores(parts, partial(_scores, peak), information, n_units, peak.penalty)
    return scores.covariance(se, peak.to_terms)


def _scores(peak: CurvedPeak, part: WindowLikelihood, shift: Floats) -> Floats:
    scores = part.scores(peak.point + peak.axes @ shift) @ peak.axes
    return by_unit(part.units.of_subject, scores.T, len(part.units))


def em_update(parts: Parts[WindowLikelihood], columns: Orthonormal, point: Floats) -> Floats:
    """One uphill move on the expected log-likelihood, which also raises the observed one."""
    objective = columns.objective(parts, partial(WindowLikelihood.expected, given=point))
    return maximise(objective, point, max_iterations=1).point


def _climb(
    parts: Parts[WindowLikelihood], columns: Orthonormal, point: Floats, most: int
) -> tuple[Floats, int]:
    height = -np.inf
    for iteration in range(most):
        loglik = parts.sum(partial(WindowLikelihood.loglik, point=point))
        if loglik - height <= _HAND_OVER * abs(loglik):
            return point, iteration
        point, height = em_update(parts, columns, point), loglik
    return point, most
