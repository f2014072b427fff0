"""A multinomial logit in which some regressors are unknown, and take one of a few values."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from polars_recur.solvers.arrays import Floats, Ints
from polars_recur.solvers.newton import Curvature, Slope


@dataclass(frozen=True)
class Logit:
    """Each row stands for several cases, which share its known regressors.

    The first option is the reference and has no parameters. Rows are the last axis throughout,
    because NumPy is slow along short ones.
    """

    known: Floats  # [p, rows]
    cases: Floats  # [k, cases], the values that the unknown regressors can take
    slots: Ints  # [options - 1, p + k], the place of each coefficient among all the parameters

    def chances(self, parameters: Floats) -> Floats:
        """[options, cases, rows]"""
        odds = np.exp(self._log_odds(parameters))
        return np.asarray(odds / odds.sum(0))

    def _log_odds(self, parameters: Floats) -> Floats:
        """Against the likeliest option."""
        of_known, of_cases = np.split(parameters[self.slots], [len(self.known)], axis=1)
        odds = np.zeros((len(self.slots) + 1, self.cases.shape[1], self.known.shape[1]))
        odds[1:] = (of_known @ self.known)[:, None] + (of_cases @ self.cases)[..., None]
        odds -= odds.max(0)
        return odds

    def likelihood(self, parameters: Floats, counts: Floats) -> tuple[float, Floats]:
        """The log-likelihood of these counts, which are [options, cases, rows], and the chances."""
        log_odds = self._log_odds(parameters)
        odds = np.exp(log_odds)
        total = odds.sum(0)
        return float((counts * (log_odds - np.log(total))).sum()), odds / total

    def gradient(self, chances: Floats, counts: Floats, size: int) -> Floats:
        """Among `size` parameters."""
        gradient, residuals = np.zeros(size), counts[1:] - counts.sum(0) * chances[1:]
        gradient[self.slots] = np.hstack(
            [residuals.sum(1) @ self.known.T, residuals.sum(2) @ self.cases.T]
        )
        return gradient

    def information(self, chances: Floats, counts: Floats, size: int) -> Floats:
        information, expected = np.zeros((size, size)), counts.sum(0) * chances[1:]
        for i, slots in enumerate(self.slots):
            for j, others in enumerate(self.slots[: i + 1]):
                gram = self._gram(expected[i] * ((i == j) - chances[j + 1]))
                information[slots[:, None], others] = information[others[:, None], slots] = gram
        return information

    def _gram(self, weight: Floats) -> Floats:
        known, cases, p = self.known, self.cases, len(self.known)
        gram = np.empty((self.slots.shape[1],) * 2)
        gram[:p, :p] = (known * weight.sum(0)) @ known.T
        gram[p:, :p] = cases @ weight @ known.T
        gram[:p, p:] = gram[p:, :p].T
        gram[p:, p:] = (cases * weight.sum(1)) @ cases.T
        return gram


@dataclass(frozen=True)
class Counted:
    """A logit with its counts, observed or expected."""

    logit: Logit
    counts: Floats
    visits: Ints  # of its rows, in the series

    def curvature(self, parameters: Floats) -> Curvature:
        value, chances = self.logit.likelihood(parameters, self.counts)
        at = chances, self.counts, len(parameters)
        return Curvature(np.asarray(value), self.logit.gradient(*at), self.logit.information(*at))

    def slope(self, parameters: Floats) -> Slope:
        value, chances = self.logit.likelihood(parameters, self.counts)
        return Slope(value, self.logit.gradient(chances, self.counts, len(parameters)))

    def scores(self, parameters: Floats) -> Iterator[tuple[int, Floats]]:
        """The place of each coefficient, with its score on each row."""
        logit = self.logit
        residuals = self.counts - self.counts.sum(0) * logit.chances(parameters)
        for slots, residual in zip(logit.slots, residuals[1:], strict=True):
            scores = [*logit.known * residual.sum(0), *logit.cases @ residual]
            yield from zip(slots, scores, strict=True)
