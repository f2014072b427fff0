"""The additive model's variances: equations (13) and (16) of Borgan et al. (2007)."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from polars_recur.solvers.additive.least_squares import AdditiveSolution
from polars_recur.solvers.arrays import Floats, Sums
from polars_recur.solvers.daily.tiles import Tile, Tiles


@dataclass(frozen=True)
class Scored:
    tile: Tile
    gain: Floats  # [days, terms, lanes]: the change in an increment for a unit of w · y
    chance: Floats  # [days, lanes]
    residuals: Floats  # [days, 2, lanes], times w: for the fixed terms, and for the dynamic ones
    dynamic: list[int]

    def scores(self) -> Floats:
        """[days, terms, lanes]: gain · w · residual. It takes the place of `gain`."""
        scores, of_dynamic = self.gain, self.gain[:, self.dynamic]
        scores *= self.residuals[:, :1]
        if self.dynamic:
            scores[:, self.dynamic] = of_dynamic * self.residuals[:, 1:]
        return scores


@dataclass(frozen=True)
class Scorer:
    """Unless `conditional`, fixed terms use the residuals of the model with fixed terms only."""

    solution: AdditiveSolution
    conditional: bool

    @property
    def _for_fixed(self) -> Floats:
        return self.solution.coefficients if self.conditional else self.solution.fixed_coefficients

    @cached_property
    def _operator(self) -> Floats:
        """One product with a tile gives the gains, the chance, and both residuals."""
        n_days, n_terms, n_columns = self.solution.influence.shape
        operator = np.zeros((n_days, n_terms + 3, n_columns + 1))
        operator[:, :-3, :-1] = self.solution.influence
        operator[:, -3, :-1] = self.solution.coefficients
        operator[:, -2, :-1] = -self._for_fixed
        operator[:, -1, :-1] = -self.solution.coefficients
        operator[:, -2:, -1] = 1
        return operator

    def each(self, tiles: Tiles) -> Iterator[Scored]:
        solution, operator = self.solution, self._operator
        room = tiles.room(operator.shape[1])
        for tile in tiles:
            products = np.matmul(operator[tile.days], tile.xy, out=tile.within(room))
            # A new array: NumPy is slow to multiply interleaved views of the same one.
            residuals = products[:, -2:] * tile.weight[:, None]
            yield Scored(tile, products[:, :-3], products[:, -3], residuals, solution.dynamic)

    def pooled(self, tiles: Tiles) -> Floats:
        """[subjects, pooled]: each subject's influence on the coefficients of the `const` terms."""
        influence = self.solution.pooled.influence
        totals = np.zeros((tiles.layout.n_subjects, influence.shape[1]))
        for tile in tiles if influence.size else ():
            residual = tile.weight * (tile.y - tile.predictor(self._for_fixed))
            totals[tile.subjects] += np.einsum(
                "tqs,ts->sq", influence[tile.days] @ tile.x, residual
            )
        return totals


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
    sandwich: VarianceSums


def variance_sums(tiles: Tiles, scorer: Scorer) -> BothKinds:
    solution = scorer.solution
    n_terms, on_pooled = solution.increments.shape[1], scorer.pooled(tiles)
    model, sandwich = np.zeros((2, *solution.increments.shape))
    model_cross, sandwich_cross = np.zeros((2, *solution.pooled.share.shape))
    model_pooled = np.zeros((on_pooled.shape[1],) * 2)
    totals, on_test = np.zeros((2, tiles.layout.n_subjects, n_terms))
    room = tiles.room(n_terms)
    for scored in scorer.each(tiles):
        tile, gain, spread = scored.tile, scored.gain, scored.chance * (1 - scored.chance)
        if tiles.is_weighted:
            spread *= np.square(tile.weight)
        model[tile.days] += np.matvec(np.square(gain, out=tile.within(room)), spread)
        if on_pooled.size:
            pooled_gain = solution.pooled.influence[tile.days] @ tile.x
            weighted = (pooled_gain * spread[:, None]).swapaxes(1, 2)
            model_cross[tile.days] += gain @ weighted
            model_pooled += (pooled_gain @ weighted).sum(0)

        scores = scored.scores()
        on_test[tile.subjects] += (
            solution.precision[tile.days].T[:, None] @ scores.swapaxes(0, 1)
        )[:, 0].T
        if on_pooled.size:
            sandwich_cross[tile.days] += scores @ on_pooled[tile.subjects]
        tile.add_to_sandwich(sandwich, scores, totals)
    model_test = np.diag((solution.precision**2 * model).sum(0))  # only its diagonal is used
    return BothKinds(
        VarianceSums(model, model_test, model_cross, model_pooled),
        VarianceSums(sandwich, on_test.T @ on_test, sandwich_cross, on_pooled.T @ on_pooled),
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
