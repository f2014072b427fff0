"""The robust and the jackknife covariance of a GEE, from its scores by unit.

Estimated weights vary less than known ones would. So a unit's score counts less its regression on
the unit's scores in the models behind the weights (Robins, Rotnitzky and Zhao, 1995).
"""

import operator
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property, partial, reduce

import numpy as np

from polars_recur.design.pooled import PooledBlock
from polars_recur.engine.stores import Blocks
from polars_recur.solvers import variance
from polars_recur.solvers.arrays import Bools, Floats, Sums
from polars_recur.solvers.gee import equations as gee
from polars_recur.solvers.glm import term_squares

# Regressing on q scores removes about q / n of the variance by chance alone.
UNITS_A_SCORE = 10


@dataclass(frozen=True, eq=False)
class ScoredBlock:
    """A block's design, with any scores that do not come from the GEE's own equations.

    Those beyond its p columns are for k weighted means, which are estimated with it.
    """

    design: PooledBlock
    added: Floats | None = None  # [subject numbers, p + k]
    weight: Floats | None = None  # [subject numbers], in those means


@dataclass(frozen=True)
class UnitProducts(Sums):
    """Sums over units, of the scores U, the weights' scores S and the number of rows n."""

    meat: Floats  # ΣUU'
    cross: Floats  # ΣUS'
    gram: Floats  # ΣSS', with the units of the dropout model that have no row in this fit
    squared_sizes: float  # Σn²

    @staticmethod
    def of(scores: Floats, weight_scores: Floats, sizes: Floats) -> "UnitProducts":
        outer = variance.outer
        return UnitProducts(
            outer(scores), scores.T @ weight_scores, outer(weight_scores), float(sizes @ sizes)
        )


@dataclass(frozen=True)
class _BlockSums(Sums):
    rows: gee.RootSums
    units: variance.UnitSum[UnitProducts]


@dataclass(frozen=True, eq=False)
class GeeCovariance:
    """Its matrices are of `to_terms @ parameters`, where the coefficients are whitened."""

    blocks: Blocks[ScoredBlock]
    at: gee.Equations
    n_units: int
    sums: gee.RootSums
    products: UnitProducts
    bread: Floats  # [p + k, p + k]

    @staticmethod
    def of(
        blocks: Blocks[ScoredBlock], at: gee.Equations, n_units: int, below: Floats | None = None
    ) -> "GeeCovariance":
        """`below` [k, p + k] are the rows of the bread for any means."""
        sums = blocks.sum(partial(_sums, at))
        bread = sums.rows.bread
        if below is not None:
            bread = np.vstack([np.pad(bread, [(0, 0), (0, len(below))]), below])
        return GeeCovariance(blocks, at, n_units, sums.rows, sums.units.total(), bread)

    @property
    def n_weight_scores(self) -> int:
        return len(self.products.gram)

    @property
    def corrected(self) -> bool:
        return 0 < self.n_weight_scores * UNITS_A_SCORE <= self.n_units

    @property
    def effective_units(self) -> float:
        """The number of equal units that would be worth as much, by Kish's formula."""
        return self.sums.n_rows**2 / self.products.squared_sizes

    @cached_property
    def whitened(self) -> Floats:
        meat = self.products.meat - self.products.cross @ self._slopes
        matrix = variance.sandwich(np.asarray(np.linalg.inv(self.bread), np.float64), meat)
        return (matrix + matrix.T) / 2

    def robust(self, to_terms: Floats) -> Floats:
        return variance.sandwich(to_terms, self.whitened)

    def jackknife(self, to_terms: Floats) -> Floats:
        """NaN for a term that cannot be estimated without some unit."""
        squares = self.blocks.sum(partial(_deleted, self.at, self.bread, self._slopes, to_terms))
        return variance.jackknife(squares.total(), self.n_units)

    def units_behind(self, to_terms: Floats) -> Floats:
        """The number of equal units that would give each term, from their shares of its variance.

        The shares are under independence, so the outcomes' own noise has no part in them.
        """
        gains = to_terms @ np.linalg.inv(self.sums.information)
        total, squares = self.blocks.sum(partial(_variance_shares, self.at, gains)).total()
        return np.asarray(total**2 / squares)

    def flat_directions(self) -> Floats:
        """[p, some]: those in which every unit's score is 0."""
        sums = self.sums
        values, vectors = np.linalg.eigh(self.products.meat)
        typical = sums.pearson / sums.n_rows * np.diag(sums.bread).mean()
        return vectors[:, values <= 1e-12 * max(typical, values[-1] / 100)]

    def without_spread(self, to_terms: Floats) -> Bools:
        """The terms that lean on such a direction."""
        involved = np.linalg.norm(to_terms @ self.flat_directions(), axis=1)
        return np.asarray(involved > 1e-6 * np.linalg.norm(to_terms, axis=1))

    @cached_property
    def _slopes(self) -> Floats:
        """[q, p + k], of the regression of U on S."""
        cross = self.products.cross.T
        if not self.corrected:
            return np.zeros_like(cross)
        return np.asarray(np.linalg.pinv(self.products.gram, rcond=1e-10, hermitian=True) @ cross)


def _added(block: ScoredBlock, width: int) -> Floats:
    if block.added is None:
        return np.zeros((len(block.design.units.of_subject), width))
    return block.added.copy()


def _sums(at: gee.Equations, block: ScoredBlock) -> _BlockSums:
    design, width = block.design, len(at.point)
    scores, parts = _added(block, width), []
    sizes = np.zeros(len(scores))
    for chunk in design.chunks:
        sums, own = gee.at_root(chunk, at)
        scores[chunk.subjects, :width] += own
        sizes[chunk.subjects] = chunk.by_subject(np.sign(chunk.weight))
        parts.append(sums)
    subjects = np.arange(len(scores))
    products = design.units.sum(UnitProducts.of, subjects, scores, design.weight_scores, sizes)
    return _BlockSums(reduce(operator.add, parts), products)


def _variance_shares(
    at: gee.Equations, gains: Floats, block: ScoredBlock
) -> variance.UnitSum[Floats]:
    shares = _added(ScoredBlock(block.design), len(gains))
    for chunk in block.design.chunks:
        by_row = (gains @ chunk.x * at.pearson(chunk)[1]) ** 2 * chunk.weight
        shares[chunk.subjects] = chunk.by_subject(by_row).T
    return block.design.units.sum(_two_powers, np.arange(len(shares)), shares)


def _two_powers(shares: Floats) -> Floats:
    return np.array([shares.sum(0), (shares**2).sum(0)])


def _deleted(
    at: gee.Equations, bread: Floats, slopes: Floats, to_terms: Floats, block: ScoredBlock
) -> variance.UnitSum[Floats]:
    design, width = block.design, len(at.point)
    starts = design.units.starts(np.arange(len(design.units.of_subject)))
    added = np.add.reduceat(_added(block, width) - design.weight_scores @ slopes, starts)
    weight = (
        np.zeros(len(starts)) if block.weight is None else np.add.reduceat(block.weight, starts)
    )
    squares = partial(term_squares, bread, to_terms)

    def each() -> Iterator[variance.UnitSum[Floats]]:
        for unit, (own_scores, own_shares) in design.by_unit(at.by_run):
            scores, shares = added[unit], np.zeros((len(unit), *bread.shape))
            scores[:, :width] += own_scores
            shares[:, :width, :width] = own_shares
            # A unit's share of the bread of a mean is taken as its share of the weight.
            shares[:, width:] = bread[width:] * (weight[unit] / bread[-1, -1])[:, None, None]
            yield design.units.sum_totals(squares, unit, scores, shares)

    return reduce(operator.add, each())
