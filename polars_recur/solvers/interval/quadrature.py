"""The likelihood of visits whose covariates are known only in distribution.

Given a subject's own line u, the noise is independent between visits, so the chance of the event
at a visit is an integral in one dimension, over the linear predictor. With c_j(u) minus the log of
the chance of no event, S its sum over the event-free visits and T its sum over the window,

    L = ∫ exp(−S(u)) · (1 − exp(−T(u))) φ(u) du

Both integrals are by Gauss–Hermite quadrature. This is the likelihood method for measurement
error of Carroll, Ruppert, Stefanski and Crainiceanu (2006), in the model of Daneshi and Kim (2021).
"""

from dataclasses import dataclass
from functools import cache
from itertools import product

import numpy as np
from numpy.polynomial.hermite_e import hermegauss
from scipy.special import ndtri

from polars_recur.solvers.arrays import Bools, Floats, Ints
from polars_recur.solvers.history import Timeline
from polars_recur.solvers.interval.mixed import Predictive
from polars_recur.solvers.newton import Curvature
from polars_recur.solvers.whitening import whitener

_NOISE, _NOISE_WEIGHTS = hermegauss(15)
_POWERS = (_NOISE_WEIGHTS / _NOISE_WEIGHTS.sum())[:, None] * _NOISE[:, None] ** np.arange(3)
_POINTS_AN_AXIS = {0: 1, 2: 7, 4: 3}
_SCATTERED = 64  # pairs of points, where a grid would be too large
_LOG_REACH = 150.0  # log odds beyond this are certainty, and their products must not overflow


@cache
def line_nodes(n_effects: int) -> tuple[Floats, Floats]:
    """Points [effects, nodes] and weights that stand for a standard normal vector."""
    if n_effects in _POINTS_AN_AXIS:
        points, weights = hermegauss(_POINTS_AN_AXIS[n_effects])
        grid = np.array(list(product(range(len(points)), repeat=n_effects)), dtype=np.int64)
        return points[grid].T, (weights / weights.sum())[grid].prod(1)
    from scipy.stats.qmc import Sobol

    half = ndtri(Sobol(n_effects, rng=0).random(_SCATTERED)).T
    half = whitener(half @ half.T / _SCATTERED) @ half
    return np.hstack([half, -half]), np.full(2 * _SCATTERED, 0.5 / _SCATTERED)


@dataclass(frozen=True, eq=False)
class UncertainVisits:
    """Some subjects' visits with an unknown covariate, and the windows that hold any of these."""

    places: slice  # among all such visits
    timeline: Timeline
    in_window: Bools
    design: Floats  # [columns, visits], with each uncertain covariate at 0
    effects: Floats  # [covariates, columns, visits], what 1 of each adds to the design


class Integral:
    """Those visits at one point. The last axis of most arrays is the nodes of a subject's line."""

    def __init__(self, visits: UncertainVisits, given: Predictive, point: Floats) -> None:
        self._visits, self._noise = visits, given.noise[visits.places]
        self._starts: Ints = np.flatnonzero(visits.timeline.is_first)
        self._owner = np.cumsum(visits.timeline.is_first) - 1
        nodes, weights = line_nodes(given.lines.shape[2])
        values = given.mean[visits.places, :, None] + given.lines[visits.places] @ nodes
        self._design = visits.design[..., None] + np.einsum("kpn,nkr->pnr", visits.effects, values)
        slopes = point @ visits.effects
        spread = np.einsum("nkl,ln->kn", self._noise, slopes)
        self._sd = np.sqrt(np.maximum((spread * slopes).sum(0), 0) + 1e-12)
        self._sd_slope = np.einsum("kpn,kn->pn", visits.effects, spread / self._sd)

        centre = _exp(np.tensordot(point, self._design, 1))
        self._p = centre[..., None] * _exp(self._sd[:, None, None] * _NOISE)
        self._q = 1 / (1 + self._p)
        self._p *= self._q
        self._hazard, self._escape = _moments(self._p)[0], _moments(self._q)[0]
        small = np.minimum(self._hazard, 0.5)
        self._surprise = np.where(small < 0.5, -np.log1p(-small), -np.log(self._escape))

        self._inside = visits.in_window[:, None]
        has_window = np.logical_or.reduceat(self._inside, self._starts)
        window = np.where(has_window, self._by_subject(self._surprise * self._inside), np.inf)
        self._found, self._odds_against = -np.expm1(-window), np.exp(-window) / -np.expm1(-window)
        logs = np.log(self._found * weights) - self._by_subject(self._surprise * ~self._inside)
        top = logs.max(1, keepdims=True)
        total = np.exp(logs - top).sum(1, keepdims=True)
        self._posterior = np.exp(logs - top) / total
        self.loglik = float((top + np.log(total)).sum())

        self._by_surprise = np.where(self._inside, self._odds_against[self._owner], -1.0)
        self._bends = self._p * self._q
        self._first = _moments(self._bends) / self._escape
        self._slope = self._first[0] * self._design + self._first[1] * self._sd_slope[..., None]
        self._node_scores = self._by_subject(self._by_surprise * self._slope)
        self.scores: Floats = (self._node_scores * self._posterior).sum(-1)  # [columns, subjects]

    def curvature(self) -> Curvature:
        weight = self._posterior[self._owner] * self._by_surprise
        second = _moments(self._bends * (self._q - self._p)) / self._escape * weight
        by_sd = (weight * self._first[1]).sum(1) / self._sd
        effects, sd_slope = self._visits.effects, self._sd_slope
        mixed = (self._design * second[1]).sum(-1) @ sd_slope.T
        noisy = np.einsum("nkl,lpn->kpn", self._noise * by_sd[:, None, None], effects)
        of_window = self._by_subject(self._slope * self._inside)
        odds = self._odds_against
        hessian = (
            _gram(self._design, second[0])
            + (mixed + mixed.T)
            + _gram(sd_slope, second[2].sum(1) - by_sd)
            + (noisy @ effects.mT).sum(0)
            + _gram(self._slope, weight)
            - _gram(of_window * np.sqrt(odds) * np.sqrt(1 + odds), self._posterior)
            + _gram(self._node_scores - self.scores[..., None], self._posterior)
        )
        return Curvature(np.asarray(self.loglik), self.scores.sum(1), -hessian)

    def chances(self) -> tuple[Floats, Floats, Floats]:
        """At each visit: of the event among those at risk, that it was there, and not earlier."""
        within = (self._surprise * self._inside).T
        before = np.array(self._visits.timeline.running_sums(list(within), 0.0)) - within
        event = self._inside * np.exp(-before.T) * self._hazard / self._found[self._owner]
        earlier = np.array(self._visits.timeline.running_sums(list(event.T), 0.0)).T - event
        posterior = self._posterior[self._owner]
        at_risk = posterior * np.maximum(1 - earlier, 1e-300)
        hazard = (at_risk * self._hazard).sum(1) / at_risk.sum(1)
        return hazard, (posterior * event).sum(1), at_risk.sum(1)

    def _by_subject(self, values: Floats) -> Floats:
        return np.add.reduceat(values, self._starts, axis=-2)


def _exp(log_odds: Floats) -> Floats:
    return np.exp(np.clip(log_odds, -_LOG_REACH, _LOG_REACH))


def _moments(values: Floats) -> Floats:
    """[3, visits, nodes]: the means over the noise e of the values times 1, e and e²."""
    means: Floats = _POWERS.T @ values.reshape(-1, len(_NOISE)).T
    return means.reshape(3, *values.shape[:2])


def _gram(columns: Floats, weight: Floats) -> Floats:
    flat = columns.reshape(len(columns), -1)
    return np.asarray((flat * weight.ravel()) @ flat.T)
