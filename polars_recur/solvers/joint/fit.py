"""Maximise the joint likelihood, in the parameters of Iosif and Sampson (2014)."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from polars_recur.solvers.arrays import Bools, Floats
from polars_recur.solvers.joint.checks import Excess, dependence, overdispersion, size_effect
from polars_recur.solvers.joint.comparisons import design_effects
from polars_recur.solvers.joint.likelihood import Coordinates, OnLine
from polars_recur.solvers.joint.line import Scatter
from polars_recur.solvers.joint.occasions import CellTotals, FilledCells, Occasions, Slab, prepare
from polars_recur.solvers.joint.summit import Summit
from polars_recur.solvers.newton import Maximum, maximise
from polars_recur.solvers.parts import Parts

SHARED = ("delta", "gamma", "sigma2", "rho", "rho_star", "dispersion")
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
    summit: Summit  # gives its covariance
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
    occasions: Parts[Occasions], totals: CellTotals, *, overdispersed: bool, max_iterations: int
) -> JointSolution:
    """Fit the cells separately, then climb from each line that passes near them."""
    filled = prepare(occasions, totals)
    n_spread = 4 if overdispersed else 3
    free, line = Coordinates(filled, n_spread), OnLine(filled, n_spread)
    excess = overdispersion(filled)
    start = _moment_start(filled, totals, excess.ratio)[: len(filled.events) + n_spread]
    separate = maximise(free.objective, start, tolerance=1e-3)
    scatter = _scatter(free, separate, 1.0)
    line_p, _ = tests = scatter.tests()
    if filled.is_clustered:
        of_mu, of_rate = design_effects(occasions, totals)
        of_rate *= 1.0 if overdispersed else max(excess.ratio, 1.0)
        tests = _scatter(free, separate, of_rate, of_mu).tests()
    elif not overdispersed and excess.ratio > 1:
        # The search follows the Poisson likelihood, but the checks use the counts' real variance.
        tests = _scatter(free, separate, excess.ratio).tests()
    checks = CellChecks(excess, dependence(filled), size_effect(filled, totals), *tests)

    angles, spreads = list(scatter.best_angles), [_off_bounds(separate.point[-n_spread:])]
    if line_p < _DOUBTFUL_LINE:
        # The approximation is poor, and the variances can absorb the misfit in several ways.
        angles += list(np.arange(4) * np.pi / 4)
    if totals.filled.sum() < _FEW_OCCASIONS * len(filled.events):
        spreads += _lopsided(spreads[0])
    climbs = [
        maximise(line.objective, np.append(place, spread), max_iterations=max_iterations)
        for place in map(scatter.place, angles)
        for spread in spreads
    ]
    # Of climbs that reach one summit, prefer one that converged.
    best = max(climbs, key=lambda c: np.nan_to_num(c.at.value, nan=-np.inf) + 1e-6 * c.converged)
    return _solution(line, best, checks)


def _moment_start(filled: FilledCells, totals: CellTotals, pearson: float) -> Floats:
    mu = filled.sum(partial(_severities, len(filled.events))) / filled.events
    between, within = filled.sum(partial(_between, mu)), totals.within / filled.scale**2
    n_filled = totals.filled.sum()
    event = within / (filled.events.sum() - n_filled)
    shared = max(between / n_filled - event * n_filled / filled.events.sum(), event / 10)
    dispersion = max(pearson - 1, 0.1) * filled.exposure.sum() / filled.events.sum()
    return np.append(mu, [np.log(event), *np.sqrt([shared / 2, shared / 2, dispersion])])


def _severities(n_cells: int, slabs: list[Slab]) -> Floats:
    totals = np.zeros(n_cells)
    for slab in slabs:
        totals[slab.cells] += (slab.count * slab.mean).sum(0)
    return totals


def _between(mu: Floats, slabs: list[Slab]) -> float:
    return float(
        sum(((each.count > 0) * (each.mean - mu[each.cells]) ** 2).sum() for each in slabs)
    )


def _off_bounds(spread: Floats) -> Floats:
    return np.append(spread[0], np.maximum(np.abs(spread[1:]), _LEAST_START))


def _lopsided(spread: Floats) -> list[Floats]:
    """Starts with the shared variance nearly all in occasions, or nearly all in subjects."""
    root = np.hypot(spread[1], spread[2])
    return [
        np.r_[spread[0], shares, spread[3:]] for shares in root * np.array([[1, 0.01], [0.01, 1]])
    ]


def _scatter(free: Coordinates, separate: Maximum, inflation: float, of_mu: float = 1.0) -> Scatter:
    at, _ = free.locate(separate.point)
    cells = len(at.mu)
    variance = inflation * (1 / free.filled.events + at.dispersion / free.filled.exposure)
    return Scatter(at.mu, separate.at.information[:cells, :cells] / of_mu, at.log_rate, variance)


def _solution(line: OnLine, best: Maximum, checks: CellChecks) -> JointSolution:
    filled, summit = line.filled, Summit.of(line, best)
    at, _ = line.locate(summit.point)
    return JointSolution(
        estimate=summit.estimate,
        summit=summit,
        has_events=filled.has_events,
        at_bound=np.append(at.variances[1:], at.dispersion) == 0,
        loglik=float(best.at.value - filled.events.sum() * np.log(filled.scale)),
        converged=bool(best.converged),
        iterations=best.iterations,
        checks=checks,
    )
