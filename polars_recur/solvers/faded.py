"""A subject's earlier values in continuous time: Σ y · exp(−decay · max(0, horizon − stop))."""

import numpy as np
from scipy.linalg.blas import dtbsv

from polars_recur.solvers.arrays import Floats
from polars_recur.solvers.history import Timeline


def faded_count(
    timeline: Timeline, stop: Floats, value: Floats, horizon: Floats, slack: Floats, decay: float
) -> Floats:
    """Rows that stop by a row's `horizon`, give or take `slack`, are old, and have faded."""
    running = timeline.running_sum(value)
    before = np.where(timeline.is_first, 0.0, np.roll(running, 1))
    if decay == 0 or len(value) == 0:
        return before
    # Complex numbers sort by their real part first: by subject, and then by time.
    subject = timeline.subject
    last_old = np.searchsorted(subject + 1j * stop, subject + 1j * (horizon + slack), "right") - 1
    last_old = np.minimum(last_old, np.arange(len(value)) - 1)
    has_old = last_old >= timeline.first_row
    recent = before - np.where(has_old, running[last_old], 0.0)
    if decay == np.inf:
        return recent
    # The recurrence of `Timeline.running_sums`, with gaps of any length.
    band = np.ones((len(value), 2))
    band[:-1, 1] = np.where(timeline.is_first[1:], 0.0, -np.exp(-decay * np.abs(np.diff(stop))))
    old = dtbsv(1, band.T, value, lower=1, diag=1)[last_old]
    age = np.maximum(horizon - stop[last_old], 0)
    return np.asarray(recent + np.where(has_old, old * np.exp(-decay * age), 0.0))
