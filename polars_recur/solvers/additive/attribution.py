"""The events that each term of an additive model accounts for.

The fitted chances add up to the events, and are linear in the terms, so term j accounts for

    A_j = Σ_t β̂_jt T_jt,    T_jt = Σ_i w_it x_ijt

With the totals T held as they were, this is a weighted sum of increments like the test (15) of
Borgan et al. (2007). A share A_j / Σ_k A_k has the delta method's variance.
"""

import numpy as np

from polars_recur.solvers.additive.least_squares import DaySums
from polars_recur.solvers.arrays import Floats
from polars_recur.solvers.basis import Basis, factor
from polars_recur.solvers.daily.tiles import AddUp, Tiles


def term_totals(add_up: AddUp, sums: DaySums, basis: Basis) -> Floats:
    """T [days, terms], of the columns as they are reported."""
    if not basis.constant:
        residualised = factor(sums.gram, basis).residualised.swapaxes(1, 2)
        return np.asarray(np.linalg.solve(residualised, add_up(_column_totals)[..., None])[..., 0])
    totals = sums.gram @ basis.one + basis.centre * sums.weight[:, None]
    totals[:, basis.dynamic_columns] = 0  # residuals on a constant
    return np.asarray(totals)


def _column_totals(tiles: Tiles) -> Floats:
    totals = np.zeros((tiles.layout.n_days, len(tiles.narrow) - 1))
    for tile in tiles:
        totals[tile.days] += np.matvec(tile.x, tile.weight)
    return totals


def shares(events: Floats, covariance: Floats) -> tuple[Floats, Floats]:
    """Each term's share of the events, and its variance. Both are NaN without events."""
    total = events.sum() if events.sum() > 0 else np.nan
    gradient = (np.eye(len(events)) - (events / total)[:, None]) / total
    return events / total, np.vecdot(gradient @ covariance, gradient)
