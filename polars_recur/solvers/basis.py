"""Each day's rank test and inverse, and the map from the tiles' columns to the reported terms.

Sweeping X'WX on some columns leaves their inverse, and the others' regression on them (Goodnight,
1979).
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from polars_recur.solvers.arrays import Bools, Floats

# A column is aliased when the earlier ones leave less than this share of its sum of squares.
_ALIASED = 1e-10
# ... or when what is left is no more than the rounding of values as large as its centre.
_ROUNDING = 1e-14
_TINY = 1e-250


@dataclass(frozen=True)
class Basis:
    centre: Floats  # [days, columns], which the tiles have subtracted
    constant: Sequence[int]  # the columns that add up to one, and so absorb the centres
    dynamic: Sequence[Sequence[Sequence[int]]]  # the columns of each term of each `dynamic(...)`
    pooled: Sequence[int] = ()  # the columns in `const(...)`

    @property
    def dynamic_columns(self) -> list[int]:
        return [column for group in self.dynamic for term in group for column in term]

    @property
    def varying_columns(self) -> list[int]:
        """In the order of the rank test, which blames the later of two aliased columns."""
        placed = {*self.constant, *self.dynamic_columns, *self.pooled}
        return [*self.constant, *(j for j in range(self.centre.shape[1]) if j not in placed)]

    @property
    def fixed_columns(self) -> list[int]:
        return [*self.varying_columns, *self.pooled]

    @property
    def one(self) -> Floats:
        """[columns]: the coefficients that give 1 on every row, or zeros if there are none."""
        return np.isin(np.arange(self.centre.shape[1]), self.constant).astype(np.float64)

    @property
    def fixed_centre(self) -> Floats:
        """A residual has no origin, so only these centres reach the reported intercept."""
        centre = self.centre.copy()
        centre[:, self.dynamic_columns] = 0
        return centre

    def uncentred(self, coefficients: Floats) -> Floats:
        """[days, columns, any] coefficients of the tiles' columns, as those of the user's."""
        result = coefficients.copy()
        result[:, self.constant] -= self.centre[:, None] @ coefficients
        return result

    def floor(self, gram: Floats) -> Floats:
        """[columns, days]: the sum of squares that must be left of a column that is not aliased."""
        squares = np.diagonal(gram, axis1=1, axis2=2)
        total_weight = squares[:, self.constant].sum(1, keepdims=True)
        rounding = total_weight * (_ROUNDING * self.centre) ** 2
        return np.asarray(np.maximum(least_left(gram), rounding).T)


def least_left(gram: Floats) -> Floats:
    """[days, columns]: that sum of squares, where the columns have no centres."""
    return _ALIASED * np.diagonal(gram, axis1=1, axis2=2) + _TINY


@dataclass(frozen=True)
class Factored:
    """Each day's X'WX, with more and more of its columns swept."""

    varying: "Sweep"
    fixed: "Sweep"
    full: "Sweep"
    aliased: Bools  # [days, columns]; a pooled column needs no single day, so it never is
    residualised: Floats  # like `to_terms`, but still measured from the centres
    to_terms: Floats  # [days, terms, columns]: reported = to_terms @ the tiles' coefficients


def factor(gram: Floats, basis: Basis) -> Factored:
    floor = basis.floor(gram)
    varying = Sweep.start(gram).over(basis.varying_columns, floor)
    fixed = varying.over(basis.pooled, floor)
    full = fixed.over(basis.dynamic_columns, floor)
    aliased = ~full.swept.T
    aliased[:, basis.pooled] = False

    residualised = _to_residualised(fixed, full.swept.T, basis)
    to_terms = replace(basis, centre=basis.fixed_centre).uncentred(residualised)
    to_terms[aliased] = 0
    return Factored(varying, fixed, full, aliased, residualised, to_terms)


@dataclass(frozen=True)
class Sweep:
    """Goodnight's sweep operator, on all days at once. An aliased column is passed over."""

    matrix: Floats  # [columns, columns, days]
    swept: Bools  # [columns, days]

    @staticmethod
    def start(gram: Floats) -> "Sweep":
        return Sweep(gram.transpose(1, 2, 0), np.zeros(gram.shape[1::-1], dtype=np.bool_))

    def over(self, columns: Sequence[int], floor: Floats) -> "Sweep":
        """Regress on each column in turn, on the days when more than `floor` of it is left."""
        if not columns:
            return self
        matrix, swept = self.matrix.copy(), self.swept.copy()
        for k in columns:
            swept[k] = matrix[k, k] > floor[k]
            reciprocal = swept[k] / np.where(swept[k], matrix[k, k], 1.0)
            slopes = matrix[k] * reciprocal
            matrix -= matrix[:, k, None] * slopes
            slopes[k] = -reciprocal
            matrix[k] = matrix[:, k] = np.where(swept[k], slopes, matrix[k])
        return Sweep(matrix, swept)

    def slopes(self, columns: Sequence[int]) -> Floats:
        """[days, swept, columns]: the regression of these columns on the swept ones."""
        return np.asarray((self.matrix[:, columns] * self.swept[:, None]).transpose(2, 0, 1))

    def residualiser(self, columns: Sequence[int]) -> Floats:
        """[days, all, columns]: the combinations that give those regressions' residuals."""
        return np.eye(len(self.swept))[:, columns] - self.slopes(columns)

    def inverse(self) -> Floats:
        return np.ascontiguousarray(
            (self.matrix * -1.0 * (self.swept[:, None] & self.swept)).transpose(2, 0, 1)
        )


def _to_residualised(after_fixed: Sweep, kept: Bools, basis: Basis) -> Floats:
    """The map to coefficients of the design in which each dynamic term is a residual.

    Its column is the raw one less a regression on its predecessors, so they take over that share
    of its coefficient.
    """
    n_days, n_columns = kept.shape
    to_terms = np.tile(np.eye(n_columns), (n_days, 1, 1))
    only_kept = np.where(kept.T, 0.0, np.inf)
    for group in basis.dynamic:
        sweep = after_fixed
        for index, term in enumerate(group):
            sweep = sweep.over(group[index - 1], only_kept) if index else sweep
            before = [c for earlier in group[:index] for c in earlier] + basis.fixed_columns
            to_terms[:, :, term] += to_terms[:, :, before] @ sweep.slopes(term)[:, before]
    return to_terms
