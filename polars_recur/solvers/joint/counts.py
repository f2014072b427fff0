"""The likelihood of the counts: negative binomial, written so that dispersion 0 is Poisson."""

import numpy as np

from polars_recur.solvers.arrays import Floats, Ints
from polars_recur.solvers.joint.occasions import CellParameters, FilledCells, Slab
from polars_recur.solvers.negative_binomial.series import log_ratio, rising
from polars_recur.solvers.newton import Curvature


def curvature(filled: FilledCells, at: CellParameters) -> Curvature:
    """Derivatives are by the cells' log rates, then the dispersion."""
    rate, events = np.exp(at.log_rate), filled.events
    expected = filled.exposure * rate
    excess = 1 + at.dispersion * rate
    ratio, slope, bend = log_ratio(at.dispersion * rate)
    by_size = rising(len(filled.sizes), at.dispersion) @ filled.sizes
    value = by_size[0] + events @ (at.log_rate - np.log(excess)) - expected @ ratio
    by_rate = (events - expected) / excess
    by_dispersion = by_size[1] - rate @ (events / excess + expected * slope)
    diagonal = np.append(
        (expected + at.dispersion * events * rate) / excess**2,
        by_size[2] + rate**2 @ (expected * bend - events / excess**2),
    )
    information = np.diag(diagonal)
    information[-1, :-1] = information[:-1, -1] = by_rate * rate / excess
    return Curvature(value, np.append(by_rate, by_dispersion), information)


def scores(slab: Slab, at: CellParameters) -> Floats:
    """Each subject's gradient, by the slab's log rates and then the dispersion."""
    rate = np.exp(at.log_rate[slab.cells])
    by_rate = (slab.count - rate) / (1 + at.dispersion * rate)
    by_dispersion = dispersion_score(slab.count, rate, at.dispersion)
    return np.column_stack([by_rate * slab.observed, (by_dispersion * slab.observed).sum(1)])


def dispersion_score(count: Ints, rate: Floats, dispersion: float) -> Floats:
    by_size = rising(int(count.max()) + 1, dispersion)[1, count]
    slope = log_ratio(dispersion * rate)[1]
    return np.asarray(by_size - count * rate / (1 + dispersion * rate) - rate**2 * slope)


def distribution(rate: float, dispersion: float) -> Floats:
    """The chances of 0, 1, 2, … events, as far as the tail matters."""
    spread = dispersion * rate
    count = np.arange(
        int(rate + 10 * np.sqrt(rate) + 40 * spread + 40 * np.sqrt(spread * rate)) + 20
    )
    by_size = rising(len(count), dispersion)[0]
    ratio = log_ratio(np.array([spread]))[0]
    return np.asarray(np.exp(by_size + count * np.log(rate / (1 + spread)) - rate * ratio))
