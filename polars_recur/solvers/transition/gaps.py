"""Stretches with unobserved outcomes: the exact E-step, and the information lost with them.

A path through a visit is numbered `2 * state + outcome`, so it leads to the state `path % states`.
An axis of paths thus reshapes to [state, outcome], and also to [oldest lag, next state].
"""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from polars_recur.solvers.arrays import Floats, Ints
from polars_recur.solvers.newton import Curvature, Slope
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
    chances: list[Floats]  # of each logit, whatever was observed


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
        self._n_states, self._size = 2**layout.order, layout.size
        self._weight = series.weight[starts]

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
        logits = [self._event, *(moves.logit for moves in self._moves)]
        chances = [logit.chances(parameters) for logit in logits]
        onward = self._path_chances(*chances)
        ahead = np.ones((self._n_states, len(self._entry[0])))  # the likelihood of later visits
        by_next_state, total = onward.reshape(2, self._n_states, -1), np.empty(onward.shape[::2])
        for layer in reversed(self._layers):
            running = ahead[:, : layer.stop - layer.start]
            by_next_state[..., layer] *= running
            own = np.add(onward[:, 0, layer], onward[:, 1, layer], out=total[:, layer])
            own += _TINY
            np.divide(own, np.maximum.reduce(own), out=running)
        onward /= total[:, None]
        logliks = np.bincount(self._stretch, np.log(total.max(0))) + np.log(ahead[self._entry])

        joint, state = np.empty_like(onward), np.zeros_like(ahead)
        state[self._entry] = 1
        by_next_state = joint.reshape(2, self._n_states, -1)
        for layer in self._layers:
            running = state[:, None, : layer.stop - layer.start]
            np.multiply(running, onward[..., layer], out=joint[..., layer])
            state = by_next_state[0, :, layer] + by_next_state[1, :, layer]
        return GapPosterior(np.asarray(logliks, np.float64), onward, joint, chances)

    def _path_chances(self, of_event: Floats, *of_moves: Floats) -> Floats:
        """[state, outcome, visits]: the chance of the outcome and of the visit's status."""
        of_status = self._possible.astype(np.float64)
        for moves, chances in zip(self._moves, of_moves, strict=True):
            of_status[:, moves.visits] *= (chances * moves.taken).sum(0)
        return np.ascontiguousarray(of_event.swapaxes(0, 1) * of_status)

    def expected(self, parameters: Floats) -> list[Counted]:
        """The complete data that the E-step expects."""
        return self.counted(self.posterior(parameters), 1.0)

    def curvature(self, parameters: Floats) -> Curvature:
        """The observed log-likelihood, with its information by the identity of Louis (1982)."""
        return self.weighted(self.posterior(parameters), 1.0)[0]

    def slope(self, parameters: Floats) -> Slope:
        return self.weighted_slope(self.posterior(parameters), 1.0)

    def counted(self, posterior: GapPosterior, share: Floats | float) -> list[Counted]:
        """The expected complete data, with a share of each stretch."""
        joint = posterior.joint * (share * self._weight)[self._stretch]
        outcome = joint.sum(0)
        return [
            Counted(self._event, joint.swapaxes(0, 1), self.visits),
            *(
                Counted(m.logit, m.taken * outcome.take(m.visits, axis=1), self.visits[m.visits])
                for m in self._moves
            ),
        ]

    def weighted_slope(self, posterior: GapPosterior, share: Floats | float) -> Slope:
        pairs = zip(self.counted(posterior, share), posterior.chances, strict=True)
        gradient = sum(
            each.logit.gradient(chances, each.counts, self._size) for each, chances in pairs
        )
        return Slope(float((share * self._weight) @ posterior.logliks), np.asarray(gradient))

    def weighted(self, posterior: GapPosterior, share: Floats | float) -> tuple[Curvature, Floats]:
        """The curvature with a share of each stretch, and their own scores [p, stretches]."""
        pairs = zip(self.counted(posterior, share), posterior.chances, strict=True)
        complete = sum(
            each.logit.information(chances, each.counts, self._size) for each, chances in pairs
        )
        weight = share * self._weight
        lost, scores = self._score_moments(posterior, weight)
        return Curvature(
            np.asarray(weight @ posterior.logliks), scores @ weight, complete - lost
        ), scores

    def _score_moments(self, posterior: GapPosterior, weight: Floats) -> tuple[Floats, Floats]:
        """The posterior variance and means of the complete-data scores, in one forward pass."""
        residuals, which, covariates = self._score_factors(*posterior.chances)
        mean = (residuals * posterior.joint).sum((1, 2))
        residuals -= mean[:, None, None]
        size, half_joint = self._size, posterior.joint * (weight[self._stretch] / 2)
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

    def _score_factors(self, of_event: Floats, *of_moves: Floats) -> tuple[Floats, Ints, Floats]:
        """Parameter j has the score `residuals[which[j]] * covariates[j]` on each path."""
        which = np.empty(self._size, np.int64)
        covariates = np.zeros((self._size, len(self.visits)))
        residuals: list[Floats] = []

        def add(slots: Ints, known: Floats, visits: Ints, *factors: Floats) -> None:
            n_known = len(known)
            which[slots] = len(residuals) + np.maximum(np.arange(len(slots)) - n_known + 1, 0)
            covariates[slots[:n_known, None], visits] = known
            covariates[slots[n_known:, None], visits] = 1
            for factor in factors:
                residuals.append(np.zeros((self._n_states, 2, len(self.visits))))
                residuals[-1][..., visits] = factor

        event, residual = self._event, _OUTCOMES.T - of_event[1][:, None]
        by_lag = event.cases[..., None, None] * residual
        add(event.slots[0], event.known, np.arange(len(self.visits)), residual, *by_lag)
        for moves, chances in zip(self._moves, of_moves, strict=True):
            for slots, residual in zip(moves.logit.slots, (moves.taken - chances)[1:], strict=True):
                add(slots, moves.logit.known, moves.visits, residual, residual * _OUTCOMES.T)
        return np.array(residuals), which, covariates
