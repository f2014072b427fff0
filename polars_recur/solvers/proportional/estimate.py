"""Maximise the partial likelihood, and tell which coefficients are aliased or infinite.

Near a finite maximum Newton's steps shrink quadratically. Towards an infinite one they keep their
length while the likelihood flattens (Bryson and Johnson, 1981), and the rest reach their limits.
"""

from dataclasses import dataclass

import numpy as np

from polars_recur.solvers.arrays import Bools, Floats
from polars_recur.solvers.newton import Curvature, maximise
from polars_recur.solvers.proportional.likelihood import Partial, RiskSets

_ALIASED = 1e-10  # a column's information, after the earlier ones, as a share of its squares
_NEAR = 1e-4  # in standard errors
_EXACT = 1e-9  # in the log rate ratio for one standard deviation
_HUGE = 20  # likewise
_MOST_OVERFLOWS = 40


@dataclass(frozen=True)
class RateRatios:
    """On the log scale."""

    beta: Floats  # large, where it is infinite
    information: Floats
    loglik: float
    infinite: Floats  # [p]: -1, 0 or 1
    converged: bool


class _OverflowsError(Exception):
    """The likelihood keeps rising into rates too large to hold."""


class Climb:
    """Remembers the last point, whose sums may be large, and forgets it before the next."""

    def __init__(self, study: Partial) -> None:
        self._study = study
        self._n_events = float(study.n_events.sum())
        self._mean_weight = float(study.event_weight.sum()) / self._n_events
        self._last: tuple[RiskSets, Curvature, Floats] | None = None
        self._best, self._n_overflows = (-np.inf, np.zeros(study.n_columns)), 0

    def aliased(self) -> Bools:
        """The columns that those before them determine within every risk set."""
        _, at, squares = self._at(np.zeros(self._study.n_columns))
        left, aliased = at.information.copy(), np.zeros(len(squares), np.bool_)
        for j, size in enumerate(squares):
            aliased[j] = not left[j, j] > _ALIASED * size
            if not aliased[j]:
                left -= np.outer(left[j], left[j] / left[j, j])
        return aliased

    def tied_share(self) -> float:
        """For the average event, the share of those at risk who have another at the same time."""
        n_events = self._study.n_events
        hazard = self._at(np.zeros(self._study.n_columns))[0].hazard
        return float((n_events - 1) @ np.minimum(hazard, 1)) / self._n_events

    def to_top(self) -> tuple[RateRatios, RiskSets]:
        beta = np.zeros(self._study.n_columns)
        infinite, converged = np.zeros(len(beta)), True
        if len(beta):
            spread = np.sqrt(np.diag(self._scaled(beta).information) / self._n_events)
            try:
                found = maximise(self._trial, beta, tolerance=_NEAR)
                beta, converged = found.point, bool(found.converged)
            except _OverflowsError:
                beta, converged = self._best[1], False
            if converged:
                beta, infinite = self._finish(beta, spread)
            else:
                infinite = np.sign(beta) * (np.abs(beta) * spread > _HUGE)
        sets, at, _ = self._at(beta)
        self._last = None
        return RateRatios(beta, at.information, float(at.value), infinite, converged), sets

    def _trial(self, beta: Floats) -> Curvature:
        at = self._scaled(beta)
        if not (np.isfinite(at.value) and np.isfinite(at.information).all()):
            self._n_overflows += 1
        elif at.value > self._best[0]:
            self._best = float(at.value), beta
        if self._n_overflows > _MOST_OVERFLOWS:
            raise _OverflowsError
        return at

    def _finish(self, beta: Floats, spread: Floats) -> tuple[Floats, Floats]:
        step, distance = self._step(beta)
        if (np.abs(step) * spread).max() < _EXACT:
            return beta, np.zeros(len(beta))
        if not np.isfinite(self._scaled(beta + step).information).all():
            further, left = step, distance
        else:
            beta = beta + step
            further, left = self._step(beta)
        length = np.abs(further) * spread
        is_endless = left > distance / 10 and length.max() > 1e-4
        return beta, np.sign(further) * (length > 1e-4 * length.max()) * is_endless

    def _step(self, beta: Floats) -> tuple[Floats, float]:
        at = self._scaled(beta)
        step = inverse_of(at.information) @ at.gradient
        return step, float(np.sqrt(abs(step @ at.gradient)))

    def _scaled(self, beta: Floats) -> Curvature:
        """With weights of mean 1, so that distances are in standard errors."""
        at, weight = self._at(beta)[1], self._mean_weight
        return Curvature(at.value / weight, at.gradient / weight, at.information / weight)

    def _at(self, beta: Floats) -> tuple[RiskSets, Curvature, Floats]:
        if self._last is None or not np.array_equal(self._last[0].beta, beta):
            self._last = None
            self._last = self._study.evaluate(beta)
        return self._last


def inverse_of(information: Floats) -> Floats:
    """Keeps the faint curvature along an infinite direction, which a rank test would drop."""
    if len(information) == 0:
        return information
    scale = np.sqrt(np.abs(np.diag(information)))
    sizes = np.outer(*[np.where(scale > 0, scale, 1.0)] * 2)
    return np.asarray(np.linalg.pinv(information / sizes, rcond=1e-15, hermitian=True) / sizes)
