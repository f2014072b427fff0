"""The maximum in the reported parameters, and its covariance of each kind."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any, cast

import numpy as np

from polars_recur.solvers import inference
from polars_recur.solvers.arrays import Bools, Floats
from polars_recur.solvers.joint.expected import expected_information
from polars_recur.solvers.joint.likelihood import OnLine, score_products, unit_scores
from polars_recur.solvers.joint.occasions import CellParameters, FilledCells, Slabs
from polars_recur.solvers.newton import Maximum
from polars_recur.solvers.unit_scores import UnitScores
from polars_recur.solvers.variance import sandwich

_AT_BOUND = 1e-6  # a root below this has converged to 0


@dataclass(frozen=True, eq=False)
class Summit:
    line: OnLine
    point: Floats
    free: Bools  # the coordinates that are not on a bound
    information: Floats | None  # of those; None if the climb did not converge
    estimate: Floats
    slopes: Floats  # of the estimate, by the free coordinates

    @staticmethod
    def of(line: OnLine, best: Maximum) -> "Summit":
        point, n_roots = best.point.copy(), line.n_spread - 1
        held = np.zeros(len(point), dtype=bool)
        held[-n_roots:] = np.abs(point[-n_roots:]) < _AT_BOUND * np.exp(point[-line.n_spread] / 2)
        point[held] = 0
        estimate, slopes = _reported(line.filled, point, *line.locate(point))
        information = best.at.information[np.ix_(~held, ~held)] if best.converged else None
        return Summit(line, point, ~held, information, estimate, slopes[:, ~held])

    def covariance(self, se: str) -> Floats:
        """Of the estimate. `se` is "model", "expected", "robust" or "jackknife"."""
        filled, (at, jacobian) = self.line.filled, self.line.locate(self.point)
        jacobian, information = jacobian[:, self.free], self.information
        if information is None or (se in ("robust", "jackknife") and filled.n_units < 2):
            return np.full((len(self.estimate),) * 2, np.nan)
        if se == "expected":
            information = jacobian.T @ expected_information(filled, at) @ jacobian
        inverse = inference.invert(information)
        covariance, known = np.nan_to_num(inverse.matrix), inverse.identified
        if se == "robust":
            covariance = sandwich(covariance, sandwich(jacobian.T, score_products(filled, at)))
        covariance = sandwich(self.slopes, covariance)
        if se == "jackknife" and known.any():
            axes, kept = np.eye(len(self.point))[:, self.free][:, known], np.ix_(known, known)
            # Without the parts, which must not travel with a function.
            line = replace(self.line, filled=replace(filled, parts=cast(Any, None)))
            at_shift = partial(_scores, line, self.point, axes)
            scores = UnitScores(filled.parts, at_shift, information[kept], filled.n_units)
            covariance = scores.covariance(se, self.slopes[:, known])
        # What rests on a coordinate without a variance has none; the rest keep theirs.
        unknown = self.slopes[:, ~known].any(1)
        covariance[unknown] = covariance[:, unknown] = np.nan
        return covariance


def _scores(line: OnLine, point: Floats, axes: Floats, part: Slabs, shift: Floats) -> Floats:
    at, jacobian = line.locate(point + axes @ shift)
    return unit_scores(part, at) @ jacobian @ axes


def _reported(
    filled: FilledCells, point: Floats, at: CellParameters, jacobian: Floats
) -> tuple[Floats, Floats]:
    """The estimates in the severity's own units, and their derivatives by the coordinates."""
    offset, cos, tan = point[0], np.cos(point[1]), np.tan(point[1])
    gamma = tan / filled.scale
    by_line = np.zeros((2, len(point)))
    by_line[1, 1] = 1 / cos**2 / filled.scale
    by_line[0, :2] = 1 / cos, offset * tan / cos - filled.origin * by_line[1, 1]

    total, (_, occasion, subject) = at.variances.sum(), at.variances
    rho, rho_star = (occasion + subject) / total, subject / total
    by_variances = np.array(
        [
            np.full(3, filled.scale**2),
            (np.array([0, 1, 1]) - rho) / total,
            (np.array([0, 0, 1]) - rho_star) / total,
        ]
    )
    rate = np.exp(at.log_rate)
    by_mu, by_log_rate = np.split(jacobian[:-4], 2)
    shared = [offset / cos - gamma * filled.origin, gamma, total * filled.scale**2, rho, rho_star]
    estimate = np.concatenate([shared, [at.dispersion], filled.origin + filled.scale * at.mu, rate])
    slopes = [by_line, by_variances @ jacobian[-4:-1], jacobian[-1]]
    slopes += [filled.scale * by_mu, rate[:, None] * by_log_rate]
    return estimate, np.vstack(slopes)
