"""Maximise the likelihood: the Poisson fit first, and then the coefficients and log α together.

The derivative by α at 0 is ½ Σ ((N − M)² − N) (Dean and Lawless, 1989). Unless it is positive the
Poisson fit is the maximum.
"""

from dataclasses import dataclass
from functools import partial

import numpy as np

from polars_recur.solvers import glm
from polars_recur.solvers.arrays import Bools, Floats
from polars_recur.solvers.negative_binomial.likelihood import Frailties
from polars_recur.solvers.newton import Curvature, maximise

_NEGLIGIBLE = 1e-9  # a moment estimate of α below this is rounding error
_LOG_REACH = 40.0


@dataclass(frozen=True)
class FrailtySolution:
    """Coefficients are those of the chunks' columns."""

    point: Floats  # [columns]
    dispersion: float
    loglik: float
    poisson_loglik: float
    converged: bool
    finite: Floats  # [columns, finite]: the directions in which the estimate is finite
    separated: Floats  # [columns, infinite]: the others

    def is_infinite(self, combinations: Floats) -> Bools:
        """Which of `combinations @ point` have no finite estimate."""
        involved = np.linalg.norm(combinations @ self.separated, axis=1)
        return np.asarray(involved > 1e-6 * np.linalg.norm(combinations, axis=1))


def solve(total: glm.Total, moments: glm.Moments) -> FrailtySolution:
    poisson = glm.fit(total, moments, glm.Poisson())
    at_zero = total(partial(_curvature, poisson.point, 0.0))
    point, dispersion, loglik, converged = poisson.point, 0.0, at_zero.value, poisson.converged
    guess = 2 * at_zero.gradient[-1] / total(partial(_squared_means, poisson.point))
    if guess > _NEGLIGIBLE:
        # So that the size of the weights does not decide when to stop.
        scale = moments.weight / moments.n_rows
        axes = poisson.root * np.sqrt(scale)
        start = np.append(np.zeros(axes.shape[1]), np.log(guess))
        top = maximise(partial(_objective, total, point, axes, scale), start, tolerance=1e-8)
        point, dispersion = point + axes @ top.point[:-1], float(np.exp(top.point[-1]))
        loglik, converged = top.at.value * scale, bool(top.converged)
    return FrailtySolution(
        point,
        dispersion,
        float(loglik),
        float(at_zero.value),
        converged,
        poisson.root,
        poisson.separated,
    )


def _objective(
    total: glm.Total, origin: Floats, axes: Floats, scale: float, place: Floats
) -> Curvature:
    if abs(place[-1]) > _LOG_REACH:
        return Curvature(np.asarray(-np.inf), np.zeros(len(place)), np.eye(len(place)))
    dispersion = float(np.exp(place[-1]))
    at = total(partial(_curvature, origin + axes @ place[:-1], dispersion))
    jacobian = np.pad(axes, (0, 1))
    jacobian[-1, -1] = dispersion
    with np.errstate(all="ignore"):
        gradient, information = at.gradient @ jacobian, jacobian.T @ at.information @ jacobian
        information[-1, -1] -= gradient[-1]
        return Curvature(at.value / scale, gradient / scale, information / scale)


def _curvature(point: Floats, dispersion: float, chunk: glm.Chunk) -> Curvature:
    with np.errstate(all="ignore"):  # the line search backs away from an overflow
        return Frailties(chunk, point, dispersion).curvature()


def _squared_means(point: Floats, chunk: glm.Chunk) -> float:
    at = Frailties(chunk, point, 0.0)
    return float(at.milestones.weight @ at.expected**2)
