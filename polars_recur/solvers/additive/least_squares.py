"""Aalen's additive model in discrete time (Borgan et al., 2007, section 5).

    E[y_t | past] = X_t β_t,    β̂_t = (X_t'W_t X_t)⁻¹ X_t'W_t y_t,    B̂(t) = Σ_{s ≤ t} β̂_s

Add up `day_sums` over the blocks, and `solve`.
"""

from dataclasses import dataclass

import numpy as np

from polars_recur.solvers.arrays import Bools, Floats, Ints, Sums
from polars_recur.solvers.basis import Basis, Factored, Sweep, factor
from polars_recur.solvers.daily.day_model import DayModel
from polars_recur.solvers.daily.flags import counted_together
from polars_recur.solvers.daily.tiles import Tiles

# A variance below this share of a typical term's is rounding error around zero.
_NOISE = 1e-13


@dataclass(frozen=True)
class DaySums(Sums):
    moments: Floats  # [days, columns + 1, columns + 1]: X'WX, bordered by X'Wy and y'Wy
    weight: Floats  # [days]
    n_at_risk: Ints  # [days]
    n_events: Ints  # [days]

    @property
    def gram(self) -> Floats:
        return self.moments[:, :-1, :-1]

    @property
    def n_rarer(self) -> Ints:
        """The count of each day's rarer outcome, but at least 1."""
        return np.asarray(np.minimum(self.n_events, self.n_at_risk - self.n_events).clip(min=1))

    @property
    def mean_weight(self) -> Floats:
        return self.weight / self.n_at_risk


def day_sums(tiles: Tiles) -> DaySums:
    n_days, width = tiles.layout.n_days, len(tiles.narrow)
    moments = np.zeros((n_days, width, width))
    weight, n_at_risk = np.zeros((2, n_days))
    others = [index for index in range(width) if index not in tiles.flags]
    if tiles.is_weighted or len(others) > len(tiles.flags) / 4:
        n_events = np.zeros(n_days)
        for tile in tiles:
            days, weighted = tile.days, tile.xy
            weight[days] += tile.weight.sum(1)
            n_events[days] += np.vecdot(tile.y, tile.y)
            n_at_risk[days] += np.count_nonzero(tile.weight, axis=1)
            if tiles.is_weighted:
                weighted = weighted * tile.weight[:, None]
            moments[days] += weighted @ tile.xy.swapaxes(1, 2)
        return DaySums(moments, weight, n_at_risk.astype(np.int64), n_events.astype(np.int64))

    together = counted_together(tiles)
    for tile in tiles if others else ():
        for index in others:
            moments[tile.days, index] += np.matvec(tile.xy, tile.xy[:, index])
    moments[:, :, others] = moments[:, others].swapaxes(1, 2)
    moments[np.ix_(range(n_days), tiles.flags, tiles.flags)] = together[:, :-1, :-1]
    n_rows = together[:, -1, -1]
    return DaySums(moments, n_rows.astype(np.float64), n_rows, moments[:, -1, -1].astype(np.int64))


@dataclass(frozen=True)
class ConstTerms:
    """The `const` terms, whose coefficients γ all days share."""

    columns: list[int]
    aliased: Bools  # [pooled]
    residualiser: Floats  # [days, columns, pooled]: what a day's own terms leave of their columns
    influence: Floats  # [days, pooled, columns]: a row adds influence @ x · w · y to γ
    share: Floats  # [days, terms, pooled]: γ adds share @ γ to a day's increments


@dataclass(frozen=True)
class AdditiveSolution(DayModel):
    """Each day's least squares. The arrays of floats are zero on days that are not fitted."""

    aliased: Bools  # [days, terms]
    fixed_coefficients: Floats  # [days, columns], in the model without the dynamic terms
    influence: Floats  # [days, terms, columns]: a row adds influence @ x · w · y to the increments
    increments: Floats  # [days, terms]
    precision: Floats  # [days, terms]: the weights L of the test (15)
    noise: Floats  # [days, terms]: the rounding error of an increment's variance
    dynamic: list[int]
    pooled: ConstTerms


def solve(sums: DaySums, basis: Basis, *, drop_aliased: bool) -> AdditiveSolution:
    factored = factor(sums.gram, basis)
    aliased, dynamic = factored.aliased, basis.dynamic_columns
    fitted = np.asarray(~aliased.all(1) if drop_aliased else ~aliased.any(1))
    target = sums.moments[:, :-1, -1:]

    varying_inverse, full_inverse = factored.varying.inverse(), factored.full.inverse()
    varying_inverse[~fitted] = full_inverse[~fitted] = 0
    # The dynamic residuals are orthogonal to every fixed column, so the two parts are fitted apart.
    influence = factored.to_terms @ varying_inverse
    influence[:, dynamic] = factored.to_terms[:, dynamic] @ full_inverse
    spread = np.vecdot(influence, factored.to_terms)
    precision = np.divide(1, spread, out=np.zeros_like(spread), where=spread > 0)
    precision[:, basis.pooled] = fitted[:, None]

    residualiser = factored.varying.residualiser(basis.pooled) * fitted[:, None, None]
    pooled = _pool(sums.gram, residualiser, factored, basis)
    shared = (pooled.influence @ target).sum(0)
    inverse = full_inverse
    if basis.pooled:
        inverse = inverse + varying_inverse - factored.fixed.inverse() * fitted[:, None, None]

    mean_square = sums.moments[:, -1, -1] / np.maximum(sums.n_at_risk, 1)
    return AdditiveSolution(
        fitted=fitted,
        coefficients=(inverse @ target + residualiser @ shared)[..., 0],
        inverse=inverse,
        aliased=aliased,
        fixed_coefficients=(varying_inverse @ target + residualiser @ shared)[..., 0],
        influence=influence,
        increments=(influence @ target + pooled.share @ shared)[..., 0],
        precision=precision,
        noise=_NOISE * spread * mean_square[:, None],
        dynamic=dynamic,
        pooled=pooled,
    )


def _pool(gram: Floats, residualiser: Floats, factored: Factored, basis: Basis) -> ConstTerms:
    """One regression over all days, on what each day's own terms leave of the pooled columns."""
    rows = residualiser.swapaxes(1, 2)
    total = (rows @ gram @ residualiser).sum(0, keepdims=True)
    floor = basis.floor(gram)[list(basis.pooled)].sum(1, keepdims=True)
    sweep = Sweep.start(total).over(range(len(basis.pooled)), floor)
    return ConstTerms(
        list(basis.pooled),
        ~sweep.swept[:, 0],
        residualiser,
        sweep.inverse() @ rows,
        factored.to_terms @ residualiser,
    )
