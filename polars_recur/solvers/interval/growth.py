"""Each subject's straight growth curve, from which missed covariates are read.

It is x̄ + b (t − t̄) with b by least squares, as in section 3.1 of Daneshi and Kim (2021).
"""

import numpy as np

from polars_recur.solvers.arrays import Floats, Ints
from polars_recur.solvers.history import Timeline

_TIE = 1e-9  # of the distance between two levels


def fitted_lines(timeline: Timeline, values: Floats) -> Floats:
    """Each row's point on its subject's least-squares line, which is flat through one value.

    NaN is unknown. Every subject must have a known value.
    """
    starts = np.flatnonzero(timeline.is_first)
    sizes = np.diff(starts, append=len(values))
    known = ~np.isnan(values)

    def total(terms: Floats) -> Floats:
        return np.add.reduceat(np.where(known, terms, 0.0), starts)

    # Measured from one of its own values, a constant comes back without rounding.
    base = np.fmin.reduceat(values, starts)
    rise = values - np.repeat(base, sizes)
    count = total(np.ones(len(values)))
    time = timeline.step - np.repeat(total(timeline.step) / count, sizes)
    slope = total(time * rise) / np.where(count > 1, total(time * time), np.inf)
    return np.asarray(np.repeat(base + total(rise) / count, sizes) + np.repeat(slope, sizes) * time)


def nearest_level(levels: Floats, values: Floats, last_seen: Floats) -> Ints:
    """The index of the sorted level nearest to each value. A tie goes towards `last_seen`."""
    place = np.interp(values, levels, np.arange(len(levels)))
    return np.rint(place + _TIE * np.sign(last_seen - values)).astype(np.int64)
