"""Pooled logistic regression when an event is known only to lie in a window of visits.

With logit p_j = x_j′β at visit j, a subject who is event-free up to visit L and has the event by
visit R adds (Daneshi and Kim, 2021)

    Σ_{j ≤ L} log(1 − p_j) + log(1 − Π_{L < j ≤ R} (1 − p_j))

and one without an event adds the first sum alone. The E-step and the information of Louis
(1982) are exact sums over each window.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from polars_recur.solvers.arrays import Floats, Ints, Numbers
from polars_recur.solvers.history import Timeline
from polars_recur.solvers.newton import Curvature
from polars_recur.solvers.unit_scores import by_unit
from polars_recur.solvers.variance import Units

_CHUNK_ROWS = 8192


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
    subject: Numbers  # [rows], numbered from 0
    units: Units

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

    def expected(self, given: Floats, point: Floats) -> Curvature:
        """The M-step's objective: the log-likelihood of the data, completed at `given`."""
        posterior, logit = self.expect(given), point @ self.design
        hazard, surprise = _logistic(logit)
        value = float(posterior.event @ logit - posterior.at_risk @ surprise)
        return self._complete(replace(posterior, loglik=value, hazard=hazard))

    def loglik(self, point: Floats) -> float:
        return self.expect(point).loglik

    def observed(self, point: Floats) -> Curvature:
        """The observed log-likelihood, with Louis' information: complete less missing."""
        posterior = self.expect(point)
        complete = self._complete(posterior)
        return replace(complete, information=complete.information - self._missing(posterior))

    def scores(self, point: Floats) -> Floats:
        """[subjects, columns]"""
        posterior, n_subjects = self.expect(point), len(self.units.of_subject)
        residual = posterior.event - posterior.at_risk * posterior.hazard
        return by_unit(self.subject, (column * residual for column in self.design), n_subjects)

    def _complete(self, posterior: WindowPosterior) -> Curvature:
        fitted = posterior.at_risk * posterior.hazard
        return Curvature(
            np.asarray(posterior.loglik),
            self.design @ (posterior.event - fitted),
            _gram(self.design, fitted * (1 - posterior.hazard)),
        )

    def _missing(self, posterior: WindowPosterior) -> Floats:
        """The variance of the complete score over the visits at which the event may lie."""
        windows = self.windows
        x, share = self.design[:, windows.rows], posterior.event[windows.rows]
        score = x - windows.timeline.running_sums(list(x * posterior.hazard[windows.rows]), 0.0)
        return _gram(score - windows.totals(score * share), share)


def _logistic(logit: Floats) -> tuple[Floats, Floats]:
    """The chance p of an event, and -log(1 - p)."""
    surprise = np.maximum(logit, 0) + np.log1p(np.exp(-np.abs(logit)))
    return np.exp(logit - surprise), surprise


def _gram(columns: Floats, weight: Floats) -> Floats:
    """X'WX, without a weighted copy of the whole of X."""
    gram = np.zeros((len(columns),) * 2)
    for first in range(0, len(weight), _CHUNK_ROWS):
        rows = slice(first, first + _CHUNK_ROWS)
        gram += (columns[:, rows] * weight[rows]) @ columns[:, rows].T
    return gram
