"""Climb the likelihood by EM (Dempster, Laird and Rubin, 1977), and finish by Newton's method.

The M-step raises Σ (e_j x_j′β − r_j log(1 + exp(x_j′β))), with e_j the posterior chance that the
event was at visit j, and r_j that it was no earlier.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import TypeAlias

import numpy as np

from polars_recur.solvers.arrays import Bools, Floats, Ints
from polars_recur.solvers.interval.likelihood import (
    EventWindows,
    WindowLikelihood,
    WindowPosterior,
    row_chunks,
)
from polars_recur.solvers.newton import Maximum, maximise
from polars_recur.solvers.unit_scores import UnitScores
from polars_recur.solvers.variance import sandwich
from polars_recur.solvers.whitening import Whitening, take_out_means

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


# From the kind of error, each row's subject and each subject's unit, to the terms' covariance.
CovarianceOf: TypeAlias = Callable[[CurvedPeak, str, Ints, Ints], Floats]


@dataclass(frozen=True)
class IntervalSolution:
    estimate: Floats  # [terms]; NaN where aliased or not identified
    aliased: Bools  # [terms], left out as a combination of earlier columns
    posterior: WindowPosterior
    converged: bool
    em_iterations: int
    newton_iterations: int
    peak: CurvedPeak
    covariance_of: CovarianceOf

    def covariance(self, se: str, subject: Ints, unit: Ints) -> Floats:
        """`subject` numbers the rows and `unit` the subjects, both from 0."""
        known = ~np.isnan(self.estimate)
        if not known.any():
            return np.full((len(known),) * 2, np.nan)
        covariance = self.covariance_of(self.peak, se, subject, unit)
        return np.where(np.outer(known, known), covariance, np.nan)


@dataclass(frozen=True, eq=False)
class WindowClimb:
    likelihood: WindowLikelihood  # in orthonormal columns
    mixing: Floats  # [columns, terms]: those columns are this times the centred terms
    to_terms: Floats  # [terms, columns]
    aliased: Bools
    top: Maximum
    em_iterations: int

    @staticmethod
    def of(
        design: Floats,
        windows: EventWindows,
        constant: Sequence[int],
        ridge: float,
        max_iterations: int,
    ) -> "WindowClimb":
        mixing, to_terms, aliased, penalty = _orthonormalise(design, constant, ridge)
        likelihood = WindowLikelihood(design[: len(penalty)], windows, penalty)
        crude = (len(windows.starts) + 0.5) / (design.shape[1] + 1)
        start = np.log(crude / (1 - crude)) * likelihood.design.sum(1)
        point, used = _climb(likelihood, start, min(_MOST_EM_ITERATIONS, max_iterations))
        top = maximise(likelihood.observed, point, max_iterations=max_iterations - used)
        return WindowClimb(likelihood, mixing, to_terms, aliased, top, used)

    def solution(self, posterior: WindowPosterior, covariance_of: CovarianceOf) -> IntervalSolution:
        # `inference.invert` rescales each column, which would hide a coefficient that runs off.
        curvature, directions = np.linalg.eigh(self.top.at.information)
        curved, squares = curvature > _FLAT, (self.to_terms @ directions) ** 2
        known = ~self.aliased & (squares[:, ~curved].sum(1) <= _INVOLVED * squares.sum(1))
        n_rows, is_saddle = self.likelihood.design.shape[1], curvature[0] < -_FLAT
        axes = directions[:, curved] * np.sqrt(n_rows)
        penalty = sandwich(axes.T, self.likelihood.penalty)
        return IntervalSolution(
            np.where(known, self.to_terms @ self.top.point, np.nan),
            self.aliased,
            posterior,
            bool(self.top.converged and not is_saddle),
            self.em_iterations,
            self.top.iterations,
            CurvedPeak(
                self.top.point, axes, curvature[curved] * n_rows, penalty, self.to_terms @ axes
            ),
            covariance_of,
        )


def solve(
    design: Floats,
    windows: EventWindows,
    constant: Sequence[int],
    ridge: float,
    max_iterations: int,
) -> IntervalSolution:
    """`design` is [columns, rows], and is overwritten.

    The `constant` columns add up to one. `ridge` penalises the others, scaled to unit variance.
    """
    climb = WindowClimb.of(design, windows, constant, ridge, max_iterations)
    posterior = climb.likelihood.expect(climb.top.point)
    return climb.solution(posterior, partial(_covariance, climb.likelihood))


def _covariance(
    likelihood: WindowLikelihood, peak: CurvedPeak, se: str, subject: Ints, unit: Ints
) -> Floats:
    if se == "model":
        return sandwich(peak.to_terms, np.diag(1 / peak.information))
    owner, n_units = unit[subject], int(unit[-1]) + 1

    def scores(shift: Floats) -> Floats:
        return likelihood.scores(peak.point + peak.axes @ shift, owner, n_units) @ peak.axes

    return UnitScores(scores, np.diag(peak.information), peak.penalty).covariance(se, peak.to_terms)


def em_update(likelihood: WindowLikelihood, posterior: WindowPosterior, point: Floats) -> Floats:
    """One uphill move on the expected log-likelihood, which also raises the observed one."""
    return maximise(partial(likelihood.expected, posterior), point, max_iterations=1).point


def _climb(likelihood: WindowLikelihood, point: Floats, most: int) -> tuple[Floats, int]:
    height = -np.inf
    for iteration in range(most):
        posterior = likelihood.expect(point)
        if posterior.loglik - height <= _HAND_OVER * abs(posterior.loglik):
            return point, iteration
        point, height = em_update(likelihood, posterior, point), posterior.loglik
    return point, most


def _orthonormalise(
    design: Floats, constant: Sequence[int], ridge: float
) -> tuple[Floats, Floats, Bools, Floats]:
    """Overwrite the first columns with a basis that does not depend on units or origin.

    Returns the change of columns, the map from their coefficients to the terms', the aliased
    terms, and the penalty.
    """
    centre = take_out_means(design, constant)
    varies = np.ptp(design, axis=1) > 0
    varies[list(constant)] = False
    penalty = np.diag(ridge * varies * np.array([column.var() for column in design]))
    whitening = Whitening.of(design @ design.T + penalty, centre, constant)
    kept = ~whitening.aliased
    mixing = whitening.mixing[kept]
    for rows in row_chunks(design):
        design[: len(mixing), rows] = mixing @ design[:, rows]
    return mixing, whitening.to_terms[:, kept], whitening.aliased, mixing @ penalty @ mixing.T
