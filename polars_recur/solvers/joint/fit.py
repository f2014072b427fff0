"""Maximise the joint likelihood, and express the result in the paper's parameters."""

from dataclasses import dataclass
from typing import Literal, TypeAlias

import numpy as np

from polars_recur.solvers import inference
from polars_recur.solvers.arrays import Bools, Floats
from polars_recur.solvers.joint.checks import Excess, dependence, overdispersion, size_effect
from polars_recur.solvers.joint.expected import expected_information
from polars_recur.solvers.joint.likelihood import Coordinates, OnLine, score_products
from polars_recur.solvers.joint.line import Scatter
from polars_recur.solvers.joint.occasions import CellParameters, FilledCells, Occasions, prepare
from polars_recur.solvers.newton import Maximum, maximise
from polars_recur.solvers.variance import sandwich

JointErrors: TypeAlias = Literal["observed", "sandwich", "expected"]

SHARED = ("delta", "gamma", "sigma2", "rho", "rho_star", "dispersion")
_AT_BOUND = 1e-6  # a root below this has converged to 0
_LEAST_START = 0.1  # 0 is a stationary point of a root, so no search starts there
_DOUBTFUL_LINE = 0.01
_FEW_OCCASIONS = 10  # with fewer a cell, the variances can have several maxima


@dataclass(frozen=True)
class CellChecks:
    """What the cells say when they are not tied to a line."""

    overdispersion: Excess
    dependence: Excess
    size_p: float  # small when, within cells, severity goes with the count
    line_p: float  # small when no line fits; NaN for two cells
    upright_p: float  # small when the means differ enough to fix δ and γ


@dataclass(frozen=True)
class JointSolution:
    """The vectors hold `SHARED`, then the mean of each cell with events, then its rate."""

    estimate: Floats  # [6 + 2 cells]
    covariance: Floats  # [6 + 2 cells, 6 + 2 cells]
    has_events: Bools  # [groups, occasions]
    at_bound: Bools  # [3], whether ρ − ρ*, ρ* and the dispersion are 0
    loglik: float
    converged: bool
    iterations: int
    checks: CellChecks

    @property
    def dispersion(self) -> float:
        return float(self.estimate[SHARED.index("dispersion")])

    @property
    def means(self) -> slice:
        return slice(len(SHARED), self.rates.start)

    @property
    def rates(self) -> slice:
        return slice(len(SHARED) + int(self.has_events.sum()), None)


def fit(
    occasions: Occasions, *, overdispersed: bool, se: JointErrors, max_iterations: int
) -> JointSolution:
    """Fit the cells separately, then climb from each line that passes near them."""
    filled = prepare(occasions)
    n_spread = 4 if overdispersed else 3
    free, line = Coordinates(filled, n_spread), OnLine(filled, n_spread)
    excess = overdispersion(filled)
    start = _moment_start(filled, excess.ratio)[: len(filled.events) + n_spread]
    separate = maximise(free.objective, start, tolerance=1e-3)
    scatter = _scatter(free, separate, 1.0)
    line_p, _ = tests = scatter.tests()
    if not overdispersed and excess.ratio > 1:
        # The search follows the Poisson likelihood, but the checks use the counts' real variance.
        tests = _scatter(free, separate, excess.ratio).tests()
    checks = CellChecks(excess, dependence(filled), size_effect(filled), *tests)

    angles, spreads = list(scatter.best_angles), [_off_bounds(separate.point[-n_spread:])]
    if line_p < _DOUBTFUL_LINE:
        # The approximation is poor, and the variances can absorb the misfit in several ways.
        angles += list(np.arange(4) * np.pi / 4)
    if np.count_nonzero(occasions.count) < _FEW_OCCASIONS * len(filled.events):
        spreads += _lopsided(spreads[0])
    climbs = [
        maximise(line.objective, np.append(place, spread), max_iterations=max_iterations)
        for place in map(scatter.place, angles)
        for spread in spreads
    ]
    # Of climbs that reach one summit, prefer one that converged.
    best = max(climbs, key=lambda c: np.nan_to_num(c.at.value, nan=-np.inf) + 1e-6 * c.converged)
    return _solution(line, best, se, checks)


def _moment_start(filled: FilledCells, pearson: float) -> Floats:
    totals, between, within, n_filled = np.zeros(len(filled.events)), 0.0, 0.0, 0
    for slab in filled.slabs:
        totals[slab.cells] += (slab.count * slab.mean).sum(0)
        within += slab.squares.sum()
        n_filled += int(np.count_nonzero(slab.count))
    mu = totals / filled.events
    for slab in filled.slabs:
        between += ((slab.count > 0) * (slab.mean - mu[slab.cells]) ** 2).sum()
    event = within / (filled.events.sum() - n_filled)
    shared = max(between / n_filled - event * n_filled / filled.events.sum(), event / 10)
    dispersion = max(pearson - 1, 0.1) * filled.exposure.sum() / filled.events.sum()
    return np.append(mu, [np.log(event), *np.sqrt([shared / 2, shared / 2, dispersion])])


def _off_bounds(spread: Floats) -> Floats:
    return np.append(spread[0], np.maximum(np.abs(spread[1:]), _LEAST_START))


def _lopsided(spread: Floats) -> list[Floats]:
    """Starts with the shared variance nearly all in occasions, or nearly all in subjects."""
    root = np.hypot(spread[1], spread[2])
    return [
        np.r_[spread[0], shares, spread[3:]] for shares in root * np.array([[1, 0.01], [0.01, 1]])
    ]


def _scatter(free: Coordinates, separate: Maximum, inflation: float) -> Scatter:
    at, _ = free.locate(separate.point)
    cells = len(at.mu)
    variance = inflation * (1 / free.filled.events + at.dispersion / free.filled.exposure)
    return Scatter(at.mu, separate.at.information[:cells, :cells], at.log_rate, variance)


def _solution(line: OnLine, best: Maximum, se: JointErrors, checks: CellChecks) -> JointSolution:
    filled, point, n_roots = line.filled, best.point.copy(), line.n_spread - 1
    held = np.zeros(len(point), dtype=bool)
    held[-n_roots:] = np.abs(point[-n_roots:]) < _AT_BOUND * np.exp(point[-line.n_spread] / 2)
    point[held] = 0
    at, jacobian = line.locate(point)
    estimate, slopes = _reported(filled, point, at, jacobian)
    jacobian, slopes = jacobian[:, ~held], slopes[:, ~held]
    if not best.converged:
        covariance = np.full((len(slopes.T),) * 2, np.nan)
    elif se == "expected":
        information = jacobian.T @ expected_information(filled, at) @ jacobian
        covariance = inference.invert(information).matrix
    else:
        covariance = inference.invert(best.at.information[np.ix_(~held, ~held)]).matrix
    # What rests on a coordinate without a variance has none; the rest keep theirs.
    unknown = slopes[:, np.isnan(np.diag(covariance))].any(1)
    covariance = np.nan_to_num(covariance)
    if se == "sandwich":
        meat = jacobian.T @ score_products(filled, at) @ jacobian
        covariance = sandwich(covariance, meat)
    covariance = sandwich(slopes, covariance)
    covariance[unknown] = covariance[:, unknown] = np.nan
    return JointSolution(
        estimate=estimate,
        covariance=covariance,
        has_events=filled.has_events,
        at_bound=np.append(at.variances[1:], at.dispersion) == 0,
        loglik=float(best.at.value - filled.events.sum() * np.log(filled.unit)),
        converged=bool(best.converged),
        iterations=best.iterations,
        checks=checks,
    )


def _reported(
    filled: FilledCells, point: Floats, at: CellParameters, jacobian: Floats
) -> tuple[Floats, Floats]:
    """The estimates in the severity's own units, and their derivatives by the coordinates."""
    offset, cos, tan = point[0], np.cos(point[1]), np.tan(point[1])
    gamma = tan / filled.unit
    by_line = np.zeros((2, len(point)))
    by_line[1, 1] = 1 / cos**2 / filled.unit
    by_line[0, :2] = 1 / cos, offset * tan / cos - filled.origin * by_line[1, 1]

    total, (_, occasion, subject) = at.variances.sum(), at.variances
    rho, rho_star = (occasion + subject) / total, subject / total
    by_variances = np.array(
        [
            np.full(3, filled.unit**2),
            (np.array([0, 1, 1]) - rho) / total,
            (np.array([0, 0, 1]) - rho_star) / total,
        ]
    )
    rate = np.exp(at.log_rate)
    by_mu, by_log_rate = np.split(jacobian[:-4], 2)
    shared = [offset / cos - gamma * filled.origin, gamma, total * filled.unit**2, rho, rho_star]
    estimate = np.concatenate([shared, [at.dispersion], filled.origin + filled.unit * at.mu, rate])
    slopes = [by_line, by_variances @ jacobian[-4:-1], jacobian[-1]]
    slopes += [filled.unit * by_mu, rate[:, None] * by_log_rate]
    return estimate, np.vstack(slopes)
