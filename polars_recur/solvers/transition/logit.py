"""A multinomial logit in which some regressors are unknown, and take one of a few values."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from polars_recur.solvers.arrays import Floats, Ints
from polars_recur.solvers.newton import Curvature


@dataclass(frozen=True)
class Logit:
    """Each row stands for several cases, which share its known regressors.

    The first option is the reference and has no parameters. Rows are the last axis throughout,
    because NumPy is slow along short ones.
    """

    known: Floats  # [p, rows]
    cases: Floats  # [k, cases], the values that the unknown regressors can take
    slots: Ints  # [options - 1, p + k], the place of each coefficient among all the parameters

    def log_chances(self, parameters: Floats) -> Floats:
        """[options, cases, rows]"""
        of_known, of_cases = np.split(parameters[self.slots], [len(self.known)], axis=1)
        odds = np.zeros((len(self.slots) + 1, self.cases.shape[1], self.known.shape[1]))
        odds[1:] = (of_known @ self.known)[:, None] + (of_cases @ self.cases)[..., None]
        odds -= odds.max(0)
        return np.asarray(odds - np.log(np.exp(odds).sum(0)))

    def curvature(self, parameters: Floats, counts: Floats) -> Curvature:
        """The log-likelihood of these counts, which are [options, cases, rows]."""
        log_chances = self.log_chances(parameters)
        chances, total = np.exp(log_chances[1:]), counts.sum(0)
        gradient, information = np.zeros(len(parameters)), np.zeros((len(parameters),) * 2)
        for i, slots in enumerate(self.slots):
            expected = total * chances[i]
            residual = counts[i + 1] - expected
            gradient[slots] = np.append(self.known @ residual.sum(0), self.cases @ residual.sum(1))
            for j, others in enumerate(self.slots[: i + 1]):
                gram = self._gram(expected * ((i == j) - chances[j]))
                information[np.ix_(slots, others)] = information[np.ix_(others, slots)] = gram
        return Curvature(np.asarray((counts * log_chances).sum()), gradient, information)

    def _gram(self, weight: Floats) -> Floats:
        known, cases = self.known, self.cases
        mixed = cases @ weight @ known.T
        return np.block(
            [
                [(known * weight.sum(0)) @ known.T, mixed.T],
                [mixed, (cases * weight.sum(1)) @ cases.T],
            ]
        )


@dataclass(frozen=True)
class Counted:
    """A logit with its counts, observed or expected."""

    logit: Logit
    counts: Floats
    visits: Ints  # of its rows, in the series

    def curvature(self, parameters: Floats) -> Curvature:
        return self.logit.curvature(parameters, self.counts)

    def scores(self, parameters: Floats) -> Iterator[tuple[int, Floats]]:
        """The place of each coefficient, with its score on each row."""
        logit = self.logit
        residuals = self.counts - self.counts.sum(0) * np.exp(logit.log_chances(parameters))
        for slots, residual in zip(logit.slots, residuals[1:], strict=True):
            scores = [*logit.known * residual.sum(0), *logit.cases @ residual]
            yield from zip(slots, scores, strict=True)
