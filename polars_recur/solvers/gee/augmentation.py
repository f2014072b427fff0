"""Outcomes at every planned visit, whose means are right if either of two models is.

This is the augmented estimator of Robins, Rotnitzky and Zhao (1995), with the sequential
regressions of Bang and Robins (2005). With linear regressions it needs one for each visit, and not
one for each pair. A state x holds the terms of the outcome model, and Aₜ is the regression of the
state and the outcome at visit t on the state at the visit before, among those seen at both:

    eₜ = (xₜ, yₜ) − pₜ₋₁Aₜ if seen, else 0     the surprise
    pₜ = pₜ₋₁Aₜ + eₜ                           the state as seen, or else as forecast
    (x̃ₜ, ỹₜ) = x̃ₜ₋₁Aₜ + wₜeₜ                   the augmented state and outcome

If the regressions are right the surprises have mean zero, whatever the weights. If the weights are
right, the forecasts cancel.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np

from polars_recur.solvers.arrays import Bools, Floats, Ints, Sums

_RANK = 1e-10
_MOST_VALUES = 1_000_000  # subjects times parameters times terms, at once


@dataclass(frozen=True, eq=False)
class VisitStates:
    """Every planned visit of some subjects, in order. Each is seen at its first."""

    visit: Ints  # [rows], numbered through the whole table
    is_first: Bools
    values: Floats  # [rows, q + 1]: the state and the outcome
    weight: Floats  # [rows]: one over the chance of being seen, and 0 if not seen
    staying: Floats  # [rows]: likewise, of not having dropped out

    @cached_property
    def subject(self) -> Ints:
        return np.cumsum(self.is_first) - 1

    @cached_property
    def seen(self) -> Bools:
        return self.weight > 0

    @cached_property
    def later_visits(self) -> list[tuple[int, Ints]]:
        """The rows of each visit, but for subjects' first ones."""
        rows = np.flatnonzero(~self.is_first)
        rows = rows[np.argsort(self.visit[rows], kind="stable")]
        visits, starts = np.unique(self.visit[rows], return_index=True)
        return list(zip(visits.tolist(), np.split(rows, starts[1:]), strict=False))

    def weights_at(self, rows: Ints) -> Floats:
        """[rows, q + 1]. A state that was missed is forecast, so only dropout counts for it."""
        width = self.values.shape[1] - 1
        return np.column_stack([*[self.staying[rows]] * width, self.weight[rows]])

    def parts(self, n_parameters: int) -> Iterator[tuple[slice, VisitStates]]:
        size = max(_MOST_VALUES // (n_parameters * self.values.shape[1]), 1)
        for start, stop in pairwise([*np.flatnonzero(self.is_first)[::size], len(self.visit)]):
            rows = slice(start, stop)
            arrays = self.visit, self.is_first, self.values, self.weight, self.staying
            yield rows, VisitStates(*(each[rows] for each in arrays))  # type: ignore[arg-type]


@dataclass(frozen=True)
class VisitSums(Sums):
    gram: Floats  # [visits, q, q], of the earlier states of those seen twice running
    cross: Floats  # [visits, q, q + 1]
    needed: Floats  # [visits, q, q], of the earlier states of all who were seen then


def visit_sums(states: VisitStates, n_visits: int) -> VisitSums:
    width = states.values.shape[1] - 1
    cross, (gram, needed) = (
        np.zeros((n_visits, width, width + 1)),
        np.zeros((2, n_visits, width, width)),
    )
    for visit, rows in states.later_visits:
        rows = rows[states.seen[rows - 1]]
        before = states.values[rows - 1, :-1]
        both = before.T * states.seen[rows]
        gram[visit], cross[visit] = both @ before, both @ states.values[rows]
        needed[visit] = before.T @ before
    return VisitSums(gram, cross, needed)


@dataclass(frozen=True, eq=False)
class Forecasts:
    """The regressions of each visit on the one before."""

    slopes: Floats  # [visits, q, q + 1]
    inverse: Floats  # [visits, q, q]
    is_blind: Bools  # [visits]: nobody who stayed is like some of those who left

    @staticmethod
    def of(sums: VisitSums) -> Forecasts:
        inverse = np.asarray(np.linalg.pinv(sums.gram, rcond=_RANK, hermitian=True), np.float64)
        have, need = (
            np.linalg.matrix_rank(each, rtol=_RANK, hermitian=True)
            for each in (sums.gram, sums.needed)
        )
        return Forecasts(inverse @ sums.cross, inverse, have < need)

    def outcomes(self, states: VisitStates) -> Floats:
        return self._forward(states)[1][:, -1]

    def sensitivity(self, states: VisitStates, gains: Floats) -> Floats:
        """d(Σ gains·ỹ) / d(slopes), as [visits, q, p, q + 1]. `gains` is [rows, p]."""
        n_visits, width, _ = self.slopes.shape
        total = np.zeros((n_visits, width, gains.shape[1], width + 1))
        for own, part in states.parts(gains.shape[1]):
            plain, augmented = self._forward(part)
            # The derivatives in each subject's x̃ and p, carried back from its last visit.
            later = np.zeros((2, part.subject[-1] + 1, gains.shape[1], width))
            for visit, rows in reversed(part.later_visits):
                subject = part.subject[rows]
                in_augmented = np.dstack([later[0, subject], gains[own][rows]])
                in_plain = -in_augmented * part.weights_at(rows)[:, None]
                in_plain[..., :-1] += later[1, subject] * ~part.seen[rows, None, None]
                total[visit] += np.tensordot(augmented[rows - 1, :-1], in_augmented, (0, 0))
                total[visit] += np.tensordot(plain[rows - 1, :-1], in_plain, (0, 0))
                later[:, subject] = np.stack([in_augmented, in_plain]) @ self.slopes[visit].T
        return total

    def scores(self, states: VisitStates, sensitivity: Floats) -> Floats:
        """[subjects, p]: what each adds to the total score, through its part in the slopes."""
        scores = np.zeros((np.count_nonzero(states.is_first), sensitivity.shape[2]))
        for visit, rows in states.later_visits:
            rows = rows[states.seen[rows - 1] & states.seen[rows]]
            before = states.values[rows - 1, :-1]
            surprise = states.values[rows] - before @ self.slopes[visit]
            for pull, change in zip(
                self.inverse[visit] @ before.T, sensitivity[visit], strict=True
            ):
                scores[states.subject[rows]] += (surprise * pull[:, None]) @ change.T
        return scores

    def _forward(self, states: VisitStates) -> tuple[Floats, Floats]:
        plain, augmented = states.values.copy(), states.values.copy()
        for visit, rows in states.later_visits:
            forecast = plain[rows - 1, :-1] @ self.slopes[visit]
            surprise = (states.values[rows] - forecast) * states.seen[rows, None]
            plain[rows] = forecast + surprise
            augmented[rows] = augmented[rows - 1, :-1] @ self.slopes[visit]
            augmented[rows] += surprise * states.weights_at(rows)
        return plain, augmented
