"""Evidence that adds up over steps.

With z the step's normal score, the evidence is S(t) = z(t) + carried(S(t − 1)). This is a CUSUM
(Page, 1954) whose memory is capped, so that an alert always needs a high count at its own step and
ends with the outbreak. With no outbreak, what is carried is a Markov chain. Its stationary law
gives the chance of any S at a step, which is the p-value.
"""

from functools import cache

import numpy as np
from scipy.special import log_ndtr, logsumexp, ndtr

from polars_recur.solvers.arrays import Floats
from polars_recur.solvers.counts.tails import MOST_SDS

_ALLOWANCE = 0.85
_MOST_CARRIED = 1.25
_STATES = 61


def carried(evidence: Floats) -> Floats:
    return np.minimum(np.maximum(evidence - _ALLOWANCE, 0), _MOST_CARRIED)


def p_value(evidence: Floats) -> Floats:
    grid, surprise = _null_tail()
    return np.asarray(np.exp(-np.interp(evidence, grid, surprise)))


def needed(rate: Floats | float) -> Floats:
    """The evidence whose p-value is `rate`."""
    grid, surprise = _null_tail()
    return np.asarray(np.interp(-np.log(rate), surprise, grid))


@cache
def _null_tail() -> tuple[Floats, Floats]:
    """A grid of S, and −log P(S or more)."""
    states = np.linspace(0, _MOST_CARRIED, _STATES)
    edges = (states[1:] + states[:-1]) / 2 + _ALLOWANCE
    moves = np.diff(ndtr(edges - states[:, None]), axis=1, prepend=0, append=1)
    stationary = np.linalg.matrix_power(moves, 256)[0]
    grid = np.arange(-6, MOST_SDS + _MOST_CARRIED, 0.02)
    return grid, -logsumexp(log_ndtr(states - grid[:, None]), b=stationary, axis=1)
