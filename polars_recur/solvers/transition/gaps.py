"""Stretches with unobserved outcomes: the exact E-step, and the information lost with them.

A path through a visit is numbered `2 * state + outcome`, so it leads to the state `path % states`.
An axis of paths thus reshapes to [state, outcome], and also to [oldest lag, next state].
"""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from polars_recur.solvers.arrays import Floats, Ints
from polars_recur.solvers.newton import Curvature
from polars_recur.solvers.transition.logit import Counted, Logit
from polars_recur.solvers.transition.series import OBSERVED, ParameterLayout, VisitSeries, lags_of

_OUTCOMES = np.array([[0.0, 1.0]])
_TINY = 1e-300  # keeps the arithmetic finite at the absurd points that a line search tries


@dataclass(frozen=True)
class GapPosterior:
    """The unobserved outcomes, given everything that was observed."""

    logliks: Floats  # [stretches]
    onward: Floats  # [state, outcome, visits]: the chance of the outcome, given the state
    joint: Floats  # likewise, the chance of both


@dataclass(frozen=True)
class _Moves:
    """The visits that follow one status."""

    visits: Ints
    logit: Logit
    taken: Floats  # [options, 1, visits]


class Gaps:
    """Some stretches, longest first, worked on in step: all first visits, then all second ones."""

    def __init__(
        self, series: VisitSeries, layout: ParameterLayout, starts: Ints, lengths: Ints
    ) -> None:
        n_running = np.searchsorted(-lengths, -np.arange(lengths[0]))
        self.visits = np.concatenate([starts[:n] + depth for depth, n in enumerate(n_running)])
        self._layers = [slice(*ends) for ends in pairwise([0, *np.cumsum(n_running).tolist()])]
        self._stretch = np.concatenate([np.arange(n) for n in n_running])
        self._entry = series.state[starts], np.arange(len(starts))
        self._n_states = 2**layout.order

        own = series[self.visits]
        self._possible = (own.status != OBSERVED) | (own.outcome == _OUTCOMES.T)
        lags = lags_of(np.arange(self._n_states), layout.order)
        self._event = Logit(own.event, lags, layout.slots["event"][None])
        self._moves = []
        for choice in layout.choices:
            visits = np.flatnonzero(own.before == choice.origin)
            logit = Logit(own.missing.take(visits, axis=1), _OUTCOMES, choice.slots)
            self._moves.append(_Moves(visits, logit, choice.taken(own.status[visits])))

    def posterior(self, parameters: Floats) -> GapPosterior:
        """A backward pass, rescaled at each visit so that no gap underflows, and a forward one."""
        onward = self._path_chances(parameters)
        ahead = np.ones((self._n_states, len(self._entry[0])))  # the likelihood of later visits
        scale = np.empty(len(self.visits))
        for layer in reversed(self._layers):
            n = layer.stop - layer.start
            paths = onward[..., layer] * np.tile(ahead[:, :n], (2, 1)).reshape(-1, 2, n)
            total = np.maximum(paths.sum(1), _TINY)
            onward[..., layer] = paths / total[:, None]
            scale[layer] = total.max(0)
            ahead[:, :n] = total / scale[layer]
        logliks = np.bincount(self._stretch, np.log(scale)) + np.log(ahead[self._entry])

        joint, state = np.empty_like(onward), np.zeros_like(ahead)
        state[self._entry] = 1
        for layer in self._layers:
            n = layer.stop - layer.start
            joint[..., layer] = paths = state[:, None, :n] * onward[..., layer]
            state = paths.reshape(2, -1, n).sum(0)
        return GapPosterior(np.asarray(logliks, np.float64), onward, joint)

    def _path_chances(self, parameters: Floats) -> Floats:
        """[state, outcome, visits]: the chance of the outcome and of the visit's status."""
        of_status = self._possible.astype(np.float64)
        for moves in self._moves:
            log_chance = (moves.logit.log_chances(parameters) * moves.taken).sum(0)
            of_status[:, moves.visits] *= np.exp(log_chance)
        of_outcome = np.exp(self._event.log_chances(parameters)).swapaxes(0, 1)
        return np.ascontiguousarray(of_outcome * of_status)

    def expected(self, parameters: Floats) -> list[Counted]:
        """The complete data that the E-step expects."""
        return self.counted(self.posterior(parameters), np.ones(len(self._entry[0])))

    def curvature(self, parameters: Floats) -> Curvature:
        """The observed log-likelihood, with its information by the identity of Louis (1982)."""
        posterior = self.posterior(parameters)
        return self.weighted(parameters, posterior, np.ones(len(posterior.logliks)))[0]

    def counted(self, posterior: GapPosterior, weight: Floats) -> list[Counted]:
        """The expected complete data, with a weight for each stretch."""
        joint = posterior.joint * weight[self._stretch]
        outcome = joint.sum(0)
        return [
            Counted(self._event, joint.swapaxes(0, 1), self.visits),
            *(
                Counted(m.logit, m.taken * outcome[:, m.visits], self.visits[m.visits])
                for m in self._moves
            ),
        ]

    def weighted(
        self, parameters: Floats, posterior: GapPosterior, weight: Floats
    ) -> tuple[Curvature, Floats]:
        """The curvature with a weight for each stretch, and their own scores [p, stretches]."""
        first, *rest = (each.curvature(parameters) for each in self.counted(posterior, weight))
        complete = sum(rest, first)
        lost, scores = self._score_moments(parameters, posterior, weight)
        value = np.asarray(weight @ posterior.logliks)
        return Curvature(value, complete.gradient, complete.information - lost), scores

    def _score_moments(
        self, parameters: Floats, posterior: GapPosterior, weight: Floats
    ) -> tuple[Floats, Floats]:
        """The posterior variance and means of the complete-data scores, in one forward pass."""
        residuals, which, covariates = self._score_factors(parameters)
        mean = (residuals * posterior.joint).sum((1, 2))
        residuals -= mean[:, None, None]
        size, half_joint = len(parameters), posterior.joint * (weight[self._stretch] / 2)
        half, means = np.zeros((size, size)), np.zeros((size, len(weight)))
        # The expected score so far, times the indicator of each state.
        earlier = np.zeros((size, self._n_states, len(weight)))
        for layer in self._layers:
            n = layer.stop - layer.start
            means[:, :n] += mean[which, layer] * covariates[:, layer]
            score = residuals[which, :, :, layer]
            score *= covariates[:, None, None, layer]
            half_own = score * half_joint[..., layer]
            running = earlier[:, :, None, :n] * posterior.onward[..., layer]
            running += half_own
            half += score.reshape(size, -1) @ running.reshape(size, -1).T
            running += half_own
            earlier = running.reshape(size, 2, -1, n).sum(1)
        return half + half.T, means

    def _score_factors(self, parameters: Floats) -> tuple[Floats, Ints, Floats]:
        """Parameter j has the score `residuals[which[j]] * covariates[j]` on each path."""
        which = np.empty(len(parameters), np.int64)
        covariates = np.zeros((len(parameters), len(self.visits)))
        residuals: list[Floats] = []

        def add(slots: Ints, known: Floats, visits: Ints, *factors: Floats) -> None:
            n_known = len(known)
            which[slots] = len(residuals) + np.maximum(np.arange(len(slots)) - n_known + 1, 0)
            covariates[slots[:n_known, None], visits] = known
            covariates[slots[n_known:, None], visits] = 1
            for factor in factors:
                residuals.append(np.zeros((self._n_states, 2, len(self.visits))))
                residuals[-1][..., visits] = factor

        event = self._event
        residual = _OUTCOMES.T - np.exp(event.log_chances(parameters)[1])[:, None]
        by_lag = event.cases[..., None, None] * residual
        add(event.slots[0], event.known, np.arange(len(self.visits)), residual, *by_lag)
        for moves in self._moves:
            by_option = moves.taken - np.exp(moves.logit.log_chances(parameters))
            for slots, residual in zip(moves.logit.slots, by_option[1:], strict=True):
                add(slots, moves.logit.known, moves.visits, residual, residual * _OUTCOMES.T)
        return np.array(residuals), which, covariates
