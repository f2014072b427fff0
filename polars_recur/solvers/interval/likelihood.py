"""Pooled logistic regression when an event is known only to lie in a window of visits.

With logit p_j = x_j′β at visit j, a subject who is event-free up to visit L and has the event by
visit R adds (Daneshi and Kim, 2021)

    Σ_{j ≤ L} log(1 − p_j) + log(1 − Π_{L < j ≤ R} (1 − p_j))

and one without an event adds the first sum alone. The E-step and the information of Louis
(1982) are exact sums over each window.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from polars_recur.solvers.arrays import Bools, Floats, Ints
from polars_recur.solvers.history import Timeline
from polars_recur.solvers.newton import Curvature, maximise
from polars_recur.solvers.whitening import Whitening, take_out_means

_MOST_EM_ITERATIONS = 20
_HAND_OVER = 0.02  # Newton takes over once EM gains less than this share of the objective
_CHUNK_ROWS = 8192
# On orthonormal columns a curvature is a mean of p(1 - p), which one event keeps far above this.
_FLAT = 1e-10
_INVOLVED = 1e-12  # the share of a coefficient in flat directions that is rounding error


@dataclass(frozen=True)
class EventWindows:
    """The visits at which each event may have happened. All other visits are event-free."""

    rows: Ints
    timeline: Timeline  # of those rows

    @cached_property
    def starts(self) -> Ints:
        return np.flatnonzero(self.timeline.is_first)

    @cached_property
    def sizes(self) -> Ints:
        return np.diff(self.starts, append=len(self.rows))

    def totals(self, values: Floats) -> Floats:
        """The sum over each row's window, along the last axis."""
        return np.repeat(np.add.reduceat(values, self.starts, axis=-1), self.sizes, axis=-1)


@dataclass(frozen=True)
class WindowPosterior:
    """The E-step."""

    loglik: float
    hazard: Floats  # [rows], the chance of the event at a visit for those still at risk
    event: Floats  # [rows], the chance that it happened at this visit, given the data
    at_risk: Floats  # [rows], the chance that it happened at this visit or later


@dataclass(frozen=True)
class WindowLikelihood:
    design: Floats  # [columns, rows]
    windows: EventWindows
    penalty: Floats  # [columns, columns], the ridge penalty's curvature

    def expect(self, point: Floats) -> WindowPosterior:
        windows, logit = self.windows, point @ self.design
        hazard, surprise = _logistic(logit)
        within = surprise[windows.rows]
        chance = np.exp(logit[windows.rows] - windows.timeline.running_sum(within))
        total = windows.totals(chance)
        # A trial point may make a window impossible; the line search then backs away.
        with np.errstate(divide="ignore", invalid="ignore"):
            share, log_total = chance / total, np.log(total[windows.starts])
        event, at_risk = np.zeros(len(logit)), np.ones(len(logit))
        event[windows.rows] = share
        at_risk[windows.rows] = np.maximum(1 - (windows.timeline.running_sum(share) - share), 0)
        surprise[windows.rows] = 0
        return WindowPosterior(float(log_total.sum() - surprise.sum()), hazard, event, at_risk)

    def expected(self, posterior: WindowPosterior, point: Floats) -> Curvature:
        """The M-step's objective: the log-likelihood of the completed data."""
        logit = point @ self.design
        hazard, surprise = _logistic(logit)
        value = float(posterior.event @ logit - posterior.at_risk @ surprise)
        return self._complete(point, replace(posterior, loglik=value, hazard=hazard))

    def observed(self, point: Floats) -> Curvature:
        """The observed log-likelihood, with Louis' information: complete less missing."""
        posterior = self.expect(point)
        complete = self._complete(point, posterior)
        return replace(complete, information=complete.information - self._missing(posterior))

    def _complete(self, point: Floats, posterior: WindowPosterior) -> Curvature:
        fitted, pull = posterior.at_risk * posterior.hazard, self.penalty @ point
        return Curvature(
            np.asarray(posterior.loglik - point @ pull / 2),
            self.design @ (posterior.event - fitted) - pull,
            _gram(self.design, fitted * (1 - posterior.hazard)) + self.penalty,
        )

    def _missing(self, posterior: WindowPosterior) -> Floats:
        """The variance of the complete score over the visits at which the event may lie."""
        windows = self.windows
        x, share = self.design[:, windows.rows], posterior.event[windows.rows]
        score = x - windows.timeline.running_sums(list(x * posterior.hazard[windows.rows]), 0.0)
        return _gram(score - windows.totals(score * share), share)


@dataclass(frozen=True)
class IntervalSolution:
    estimate: Floats  # [columns]; NaN where aliased or not identified
    covariance: Floats  # [columns, columns]
    aliased: Bools  # [columns], left out as a combination of earlier columns
    posterior: WindowPosterior
    converged: bool
    em_iterations: int
    newton_iterations: int


def solve(
    design: Floats,
    windows: EventWindows,
    constant: Sequence[int],
    ridge: float,
    max_iterations: int,
) -> IntervalSolution:
    """Climb by EM and finish with Newton's method. `design` is [columns, rows], and is overwritten.

    The `constant` columns add up to one. `ridge` penalises the others, scaled to unit variance.
    """
    to_terms, aliased, penalty = _orthonormalise(design, constant, ridge)
    likelihood = WindowLikelihood(design[: len(penalty)], windows, penalty)
    crude = (len(windows.starts) + 0.5) / (design.shape[1] + 1)
    start = np.log(crude / (1 - crude)) * likelihood.design.sum(1)
    point, em_iterations = _climb(likelihood, start, min(_MOST_EM_ITERATIONS, max_iterations))
    top = maximise(likelihood.observed, point, max_iterations=max_iterations - em_iterations)

    # `inference.invert` rescales each column, which would hide a coefficient that runs off.
    curvature, directions = np.linalg.eigh(top.at.information)
    curved, loading = curvature > _FLAT, to_terms @ directions
    known = ~aliased & ((loading[:, ~curved] ** 2).sum(1) <= _INVOLVED * (loading**2).sum(1))
    covariance = (loading[:, curved] / curvature[curved]) @ loading[:, curved].T
    is_saddle = curvature[0] < -_FLAT
    return IntervalSolution(
        np.where(known, to_terms @ top.point, np.nan),
        np.where(np.outer(known, known), covariance, np.nan),
        aliased,
        likelihood.expect(top.point),
        bool(top.converged and not is_saddle),
        em_iterations,
        top.iterations,
    )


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
) -> tuple[Floats, Bools, Floats]:
    """Overwrite the first columns with a basis that does not depend on units or origin.

    Returns the map from its coefficients to the terms', the aliased terms, and the penalty.
    """
    centre = take_out_means(design, constant)
    varies = np.ptp(design, axis=1) > 0
    varies[list(constant)] = False
    penalty = np.diag(ridge * varies * np.array([column.var() for column in design]))
    whitening = Whitening.of(design @ design.T + penalty, centre, constant)
    kept = ~whitening.aliased
    mixing = whitening.mixing[kept]
    for rows in _chunks(design):
        design[: len(mixing), rows] = mixing @ design[:, rows]
    return whitening.to_terms[:, kept], whitening.aliased, mixing @ penalty @ mixing.T


def _logistic(logit: Floats) -> tuple[Floats, Floats]:
    """The chance p of an event, and -log(1 - p)."""
    surprise = np.maximum(logit, 0) + np.log1p(np.exp(-np.abs(logit)))
    return np.exp(logit - surprise), surprise


def _gram(columns: Floats, weight: Floats) -> Floats:
    """X'WX, without a weighted copy of the whole of X."""
    parts = ((columns[:, rows] * weight[rows]) @ columns[:, rows].T for rows in _chunks(columns))
    return np.asarray(sum(parts))


def _chunks(columns: Floats) -> list[slice]:
    return [slice(row, row + _CHUNK_ROWS) for row in range(0, columns.shape[1], _CHUNK_ROWS)]
