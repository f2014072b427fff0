"""Borgan's additive model, from sums over subjects.

(1) `day_sums` for each block; (2) add them and `solve`; (3) `variance_sums` for each block.
"""

from dataclasses import dataclass

import numpy as np

from polars_recur.solvers.arrays import Bools, Floats, Ints
from polars_recur.solvers.basis import Basis, Factored, factor
from polars_recur.solvers.tiles import Tiles

# A variance below this share of a typical term's is rounding error around zero.
_NOISE = 1e-13


@dataclass(frozen=True)
class DaySums:
    moments: Floats  # [days, columns + 1, columns + 1]: X'WX, bordered by X'Wy and y'Wy
    n_at_risk: Ints  # [days]
    n_events: Ints  # [days]

    def __add__(self, other: "DaySums") -> "DaySums":
        return DaySums(
            self.moments + other.moments,
            self.n_at_risk + other.n_at_risk,
            self.n_events + other.n_events,
        )

    @property
    def gram(self) -> Floats:
        return self.moments[:, :-1, :-1]


def day_sums(tiles: Tiles) -> DaySums:
    n_days, width = tiles.layout.n_days, len(tiles.narrow)
    moments = np.zeros((n_days, width, width))
    n_at_risk, n_events = np.zeros((2, n_days), dtype=np.int64)
    for tile in tiles:
        weighted = tile.xy * tile.weight[:, None]
        moments[tile.days] += weighted @ tile.xy.swapaxes(1, 2)
        n_at_risk[tile.days] += (tile.weight > 0).sum(1)
        n_events[tile.days] += (weighted[:, -1] > 0).sum(1)
    return DaySums(moments, n_at_risk, n_events)


@dataclass(frozen=True)
class Solution:
    """Each day's least squares. Everything but `factored` is zero on days that are not fitted."""

    factored: Factored
    fitted: Bools  # [days]
    coefficients: Floats  # [days, columns], of the tiles' columns
    fixed_coefficients: Floats  # likewise, in the model without the dynamic terms
    influence: Floats  # [days, terms, columns]: a row adds influence @ x · w · y to the increments
    increments: Floats  # [days, terms]
    precision: Floats  # [days, terms]: the weights L of the test (15)
    noise: Floats  # [days, terms]: the rounding error of an increment's variance
    dynamic: list[int]


def solve(sums: DaySums, basis: Basis, *, drop_aliased: bool) -> Solution:
    factored = factor(sums.gram, basis)
    fitted = np.asarray(~factored.aliased.all(1) if drop_aliased else ~factored.aliased.any(1))
    target = sums.moments[:, :-1, -1:] * fitted[:, None, None]
    influence = factored.to_terms @ factored.inverse * fitted[:, None, None]
    spread = np.einsum("tjk,tjk->tj", influence, factored.to_terms)
    mean_square = sums.moments[:, -1, -1] / np.maximum(sums.n_at_risk, 1)
    return Solution(
        factored=factored,
        fitted=fitted,
        coefficients=(factored.inverse @ target)[..., 0],
        fixed_coefficients=(factored.fixed_inverse @ target)[..., 0],
        influence=influence,
        increments=(influence @ target)[..., 0],
        precision=np.divide(1, spread, out=np.zeros_like(spread), where=spread > 0),
        noise=_NOISE * spread * mean_square[:, None],
        dynamic=basis.dynamic_columns,
    )


@dataclass(frozen=True)
class VarianceSums:
    model: Floats  # [days, terms]: each day's addition to (13)
    sandwich: Floats  # [days, terms]: each day's change in (16)
    test: Floats  # [terms]: (16) for the statistic (15)

    def __add__(self, other: "VarianceSums") -> "VarianceSums":
        return VarianceSums(
            self.model + other.model, self.sandwich + other.sandwich, self.test + other.test
        )


def variance_sums(tiles: Tiles, solution: Solution, *, conditional: bool) -> VarianceSums:
    """Unless `conditional`, fixed terms use the residuals of the model with fixed terms only."""
    n_days, n_terms = solution.increments.shape
    for_fixed = solution.coefficients if conditional else solution.fixed_coefficients
    fits = np.stack([solution.coefficients, for_fixed], axis=1)
    operator = np.concatenate([solution.influence, fits], axis=1)
    model, sandwich = np.zeros((2, n_days, n_terms))
    totals, test_totals = np.zeros((2, tiles.layout.n_subjects, n_terms))
    for tile in tiles:
        products = operator[tile.days] @ tile.x
        gain, fitted, fitted_for_fixed = products[:, :-2], products[:, -2], products[:, -1]
        # Fitted values are not clipped to [0, 1]: with rare events that inflates the variance.
        spread = tile.weight**2 * fitted * (1 - fitted)
        model[tile.days] += (np.square(gain) @ spread[..., None])[..., 0]

        scores = gain * (tile.weight * (tile.y - fitted_for_fixed))[:, None]
        for term in solution.dynamic:
            scores[:, term] = gain[:, term] * tile.weight * (tile.y - fitted)
        test_totals[tile.subjects] += np.einsum("tj,tjs->sj", solution.precision[tile.days], scores)
        before = tile.accumulate(scores, totals)
        squares = np.vecdot(scores, scores)
        sandwich[tile.days] += squares
        sandwich[tile.days][1:] -= squares[:-1]
        sandwich[tile.days.start] -= np.vecdot(before, before)
    return VarianceSums(model, sandwich, np.square(test_totals).sum(0))


@dataclass(frozen=True)
class Variances:
    """Zero where a variance is zero or less, up to rounding."""

    cumulative: Floats  # [days, terms]
    test: Floats  # [terms]


def variances(sums: VarianceSums, solution: Solution, *, model_based: bool) -> Variances:
    weight = solution.precision**2
    cumulative = np.cumsum(sums.model if model_based else sums.sandwich, axis=0)
    test = (weight * sums.model).sum(0) if model_based else sums.test
    return Variances(
        np.where(cumulative > np.cumsum(solution.noise, axis=0), cumulative, 0.0),
        np.where(test > (weight * solution.noise).sum(0), test, 0.0),
    )
