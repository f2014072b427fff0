"""Each row's influence on the additive model's increments: (X'WX)⁻¹ x · w · residual.

This is the summand of equation (16) of Borgan et al. (2007). The residuals set the kind of error.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from polars_recur.solvers.additive.least_squares import AdditiveSolution, DaySums
from polars_recur.solvers.arrays import Bools, Floats
from polars_recur.solvers.basis import Basis, factor
from polars_recur.solvers.daily.by_unit import by_unit
from polars_recur.solvers.daily.day_model import DayModel
from polars_recur.solvers.daily.deletion import DayEquations, Deleted, Deletion
from polars_recur.solvers.daily.tiles import AddUp, Tile, Tiles


@dataclass(frozen=True)
class Scored:
    tile: Tile
    gain: Floats  # [days, terms, lanes]: the change in an increment for a unit of w · y
    chance: Floats  # [days, lanes]
    residuals: Floats  # [days, 1 or 2, lanes], times w: for the fixed terms, and any dynamic ones
    dynamic: list[int]

    def scores(self) -> Floats:
        """[days, terms, lanes]: gain · w · residual. It takes the place of `gain`."""
        scores, of_dynamic = self.gain, self.gain[:, self.dynamic]
        with np.errstate():  # which puts the size back
            np.setbufsize(128)  # or NumPy would copy the short rows into a buffer, and out again
            scores *= self.residuals[:, :1]
        if self.dynamic:
            scores[:, self.dynamic] = of_dynamic * self.residuals[:, 1:]
        return scores


@dataclass(frozen=True)
class Scorer:
    """Unless `conditional`, fixed terms use the residuals of the model with fixed terms only."""

    solution: AdditiveSolution
    conditional: bool = False
    deletions: tuple[Deletion, ...] = ()  # of the jackknife: without and with any dynamic terms

    @staticmethod
    def jackknife(
        add_up: AddUp, solution: AdditiveSolution, sums: DaySums, basis: Basis
    ) -> "Scorer":
        factored, fitted, pooled = factor(sums.gram, basis), solution.fitted, solution.pooled
        identity, columns = np.eye(len(basis.one)), basis.varying_columns
        coefficients = solution.fixed_coefficients
        model = DayModel(fitted, coefficients, solution.inverse)
        fixed = Deletion.of(
            add_up,
            DayEquations(model, identity[columns], pooled.residualiser.swapaxes(1, 2)),
            free_estimate=np.dstack([coefficients, -pooled.residualiser])[:, columns],
            pooled_estimate=coefficients[fitted.argmax(), list(basis.pooled)],
            usable=factored.varying.swept[columns].T,
        )
        if not basis.dynamic:
            return Scorer(solution, deletions=(fixed,))
        # A dynamic term is fitted beside every fixed column on each day, even one in `const`.
        columns = [*basis.fixed_columns, *basis.dynamic_columns]
        coefficients = np.matvec(factored.full.inverse(), sums.moments[:, :-1, -1])
        model = DayModel(fitted, coefficients, solution.inverse)
        full = Deletion.of(
            add_up,
            DayEquations(model, identity[columns], solution.inverse[:, :0]),
            free_estimate=coefficients[:, columns, None],
            usable=factored.full.swept[columns].T,
        )
        return Scorer(solution, deletions=(fixed, full))

    @property
    def for_fixed(self) -> Floats:
        return self.solution.coefficients if self.conditional else self.solution.fixed_coefficients

    @cached_property
    def operator(self) -> Floats:
        """One product with a tile gives the gains, the chance, and the fixed terms' own chance."""
        solution = self.solution
        rows = [solution.influence, solution.coefficients[:, None]]
        if solution.dynamic:
            rows.append(self.for_fixed[:, None])
        return np.concatenate(rows, axis=1)


class BlockScores:
    """Iterate to score each tile of a block."""

    def __init__(self, scorer: Scorer, tiles: Tiles) -> None:
        self._scorer, self._tiles = scorer, tiles
        self._deleted = [Deleted(deletion, tiles) for deletion in scorer.deletions]

    def __iter__(self) -> Iterator[Scored]:
        operator, dynamic = self._scorer.operator, self._scorer.solution.dynamic
        room, n_terms = self._tiles.room(operator.shape[1]), operator.shape[1] - 1 - bool(dynamic)
        for tile in self._tiles:
            products = np.matmul(operator[tile.days], tile.x, out=tile.within(room))
            if self._deleted:
                residuals = np.stack([deleted(tile) for deleted in self._deleted], axis=1)
            else:
                residuals = tile.y[:, None] - products[:, : n_terms - 1 : -1]
                if self._tiles.is_weighted:  # otherwise an empty cell's is 0 already
                    residuals *= tile.weight[:, None]
            yield Scored(tile, products[:, :n_terms], products[:, n_terms], residuals, dynamic)

    def pooled(self) -> Floats:
        """[units, pooled]: each unit's influence on the coefficients of the `const` terms."""
        tiles, influence = self._tiles, self._scorer.solution.pooled.influence
        totals = np.zeros((len(tiles.layout.units), influence.shape[1]))
        for tile in tiles if influence.size else ():
            if self._deleted:
                residual = self._deleted[0](tile)
            else:
                residual = tile.weight * (tile.y - tile.predictor(self._scorer.for_fixed))
            by_lane = np.einsum("tqs,ts->qs", influence[tile.days] @ tile.x, residual)
            units, sums = by_unit(tiles, tile.subjects, by_lane)
            totals[units] += sums.T
        return totals

    def of_weighted_sums(self, weights: Floats) -> Floats:
        """[units, sums]: the influence on increments times `weights` [sums, days, terms]."""
        shares = np.einsum("kdj,djq->qk", weights, self._scorer.solution.pooled.share)
        totals = self.pooled() @ shares
        for scored in self:
            tile = scored.tile
            by_lane = np.einsum("kdj,djs->ks", weights[:, tile.days], scored.scores())
            units, sums = by_unit(self._tiles, tile.subjects, by_lane)
            totals[units] += sums.T
        return np.asarray(totals)

    def needs_a_unit(self) -> Bools:
        """[days, terms]: what the jackknife has found aliased without one of these units."""
        solution = self._scorer.solution
        needs = np.zeros_like(solution.aliased)
        if not self._deleted:
            return needs
        fixed, full = self._deleted[0], self._deleted[-1]
        needs[:] = fixed.days.needs_a_unit
        needs[:, solution.dynamic] = full.days.needs_a_unit[:, solution.dynamic]
        needs[:, solution.pooled.columns] = fixed.pooled_needs_a_unit
        return needs
