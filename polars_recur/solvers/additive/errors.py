"""The additive model's variances: equations (13) and (16) of Borgan et al. (2007).

With K_t = (X_t'W_t X_t)⁻¹ X_t'W_t and fitted chances p, the variance of B̂(t) is

    model      Σ_{s ≤ t} K_s diag(p (1 − p)) K_s'
    sandwich   Σ_g Q_g Q_g',    Q_g = Σ_{s ≤ t} Σ_{i in unit g} K_si (y_si − p_si)
"""

from dataclasses import dataclass
from functools import partial

import numpy as np

from polars_recur.solvers.additive.least_squares import AdditiveSolution
from polars_recur.solvers.additive.scores import BlockScores, Scorer
from polars_recur.solvers.arrays import Bools, Floats, Sums
from polars_recur.solvers.daily.by_unit import RunningSquares
from polars_recur.solvers.daily.tiles import Tiles
from polars_recur.solvers.variance import UnitSum, outer


@dataclass(frozen=True)
class VarianceSums(Sums):
    """For one kind of error. "Own" is the part of an increment that does not come through γ."""

    own: Floats  # [days, terms]: each day's change in the variance of the cumulative own part
    test: Floats  # [terms, terms]: the covariance of the own part of the statistics (15)
    cross: Floats  # [days, terms, pooled]: the covariance of a day's own part with γ
    pooled: Floats  # [pooled, pooled]: the covariance of γ


@dataclass(frozen=True)
class BothKinds(Sums):
    model: VarianceSums
    sandwich: UnitSum[VarianceSums]
    needs_a_unit: Bools  # [days, terms], for the jackknife


def variance_sums(tiles: Tiles, scorer: Scorer) -> BothKinds:
    solution, layout, block = scorer.solution, tiles.layout, BlockScores(scorer, tiles)
    n_terms, on_pooled = solution.increments.shape[1], block.pooled()
    model, sandwich = np.zeros_like(solution.increments), RunningSquares(tiles, n_terms)
    model_cross, sandwich_cross = np.zeros((2, *solution.pooled.share.shape))
    model_pooled = np.zeros((on_pooled.shape[1],) * 2)
    on_test = np.zeros((len(layout.units), n_terms))
    room = tiles.room(n_terms)
    for scored in block:
        tile, gain, spread = scored.tile, scored.gain, scored.chance * (1 - scored.chance)
        if tiles.is_weighted:
            spread *= np.square(tile.weight)
        model[tile.days] += np.matvec(np.square(gain, out=tile.within(room)), spread)
        if on_pooled.size:
            pooled_gain = solution.pooled.influence[tile.days] @ tile.x
            weighted = (pooled_gain * spread[:, None]).swapaxes(1, 2)
            model_cross[tile.days] += gain @ weighted
            model_pooled += (pooled_gain @ weighted).sum(0)

        units, scores = sandwich.set_large_aside(tile, scored.scores())
        on_test[units] += (solution.precision[tile.days].T[:, None] @ scores.swapaxes(0, 1))[:, 0].T
        if on_pooled.size:
            sandwich_cross[tile.days] += scores @ on_pooled[units]
        sandwich.add_small(tile, units, scores)
    model_test = np.diag((solution.precision**2 * model).sum(0))  # only its diagonal is used

    of_whole = partial(_of_whole_units, solution.precision)
    large = layout.units.sum_totals(
        of_whole, layout.large, sandwich.large_scores, on_pooled[layout.large]
    )
    on_pooled[layout.large] = 0
    small = VarianceSums(sandwich.of_small, outer(on_test), sandwich_cross, outer(on_pooled))
    return BothKinds(
        VarianceSums(model, model_test, model_cross, model_pooled),
        large + UnitSum(of_whole, small, {}),
        block.needs_a_unit(),
    )


def _of_whole_units(precision: Floats, scores: Floats, on_pooled: Floats) -> VarianceSums:
    """From `scores` [units, days, terms] and `on_pooled` [units, pooled]."""
    return VarianceSums(
        RunningSquares.of_whole(scores),
        outer((precision * scores).sum(1)),
        np.tensordot(scores, on_pooled, axes=(0, 0)),
        outer(on_pooled),
    )


@dataclass(frozen=True)
class Variances:
    """Zero where a variance is zero or less, up to rounding."""

    cumulative: Floats  # [days, terms]
    test: Floats  # [terms, terms]


def variances(sums: VarianceSums, solution: AdditiveSolution) -> Variances:
    share = solution.pooled.share.cumsum(0)
    cumulative = sums.own.cumsum(0) + np.vecdot(
        share, 2 * sums.cross.cumsum(0) + share @ sums.pooled
    )

    weight = solution.precision[..., None]
    test_share, test_cross = (weight * solution.pooled.share).sum(0), (weight * sums.cross).sum(0)
    mixed = test_share @ test_cross.T
    test = sums.test + mixed + mixed.T + test_share @ sums.pooled @ test_share.T
    has_test = np.diag(test) > (solution.precision**2 * solution.noise).sum(0)
    return Variances(above_noise(cumulative, solution.noise), test * np.outer(has_test, has_test))


def above_noise(cumulative: Floats, noise: Floats) -> Floats:
    return np.where(cumulative > noise.cumsum(0), cumulative, 0.0)
