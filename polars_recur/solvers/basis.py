"""Each day's rank test and inverse, and the map from the tiles' columns to the reported terms."""

from collections.abc import Sequence
from dataclasses import dataclass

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

    @property
    def dynamic_columns(self) -> list[int]:
        return [column for group in self.dynamic for term in group for column in term]

    @property
    def fixed_columns(self) -> list[int]:
        """In the order of the rank test, which blames the later of two aliased columns."""
        placed = {*self.constant, *self.dynamic_columns}
        return [*self.constant, *(j for j in range(self.centre.shape[1]) if j not in placed)]


@dataclass(frozen=True)
class Factored:
    """Each day's X'WX, inverted. Aliased columns have zero rows and columns."""

    aliased: Bools  # [days, columns]
    inverse: Floats  # [days, columns, columns]
    fixed_inverse: Floats  # likewise, for the fixed columns alone
    to_terms: Floats  # [days, terms, columns]: reported = to_terms @ the tiles' coefficients


def factor(gram: Floats, basis: Basis) -> Factored:
    squares = np.diagonal(gram, axis1=1, axis2=2)
    total_weight = squares[:, basis.constant].sum(1, keepdims=True)
    floor = np.maximum(_ALIASED * squares, total_weight * (_ROUNDING * basis.centre) ** 2) + _TINY

    fixed, dynamic = basis.fixed_columns, basis.dynamic_columns
    after_fixed = _Sweep.start(gram).over(fixed, floor.T)
    after_all = after_fixed.over(dynamic, floor.T)
    kept = after_all.swept.T

    to_terms = _to_residualised(after_fixed, kept, basis)
    shift = np.einsum("tj,tjk->tk", basis.centre[:, fixed], to_terms[:, fixed])
    to_terms[:, basis.constant] -= shift[:, None]
    to_terms *= kept[:, :, None]
    return Factored(~kept, after_all.inverse(), after_fixed.inverse(), to_terms)


@dataclass(frozen=True)
class _Sweep:
    """Goodnight's sweep operator, on all days at once."""

    matrix: Floats  # [columns, columns, days]
    swept: Bools  # [columns, days]

    @staticmethod
    def start(gram: Floats) -> "_Sweep":
        return _Sweep(gram.transpose(1, 2, 0), np.zeros(gram.shape[1::-1], dtype=np.bool_))

    def over(self, columns: Sequence[int], floor: Floats) -> "_Sweep":
        """Regress on each column in turn, on the days when more than `floor` of it is left."""
        matrix, swept = self.matrix.copy(), self.swept.copy()
        for k in columns:
            swept[k] = matrix[k, k] > floor[k]
            reciprocal = swept[k] / np.where(swept[k], matrix[k, k], 1.0)
            slopes = matrix[k] * reciprocal
            matrix -= matrix[:, k, None] * slopes
            matrix[k] = matrix[:, k] = slopes
            matrix[k, k] = -reciprocal
        return _Sweep(matrix, swept)

    def slopes(self, columns: Sequence[int]) -> Floats:
        """[days, swept, columns]: the regression of these columns on the swept ones."""
        return np.asarray((self.matrix[:, columns] * self.swept[:, None]).transpose(2, 0, 1))

    def inverse(self) -> Floats:
        return np.ascontiguousarray(
            (self.matrix * -1.0 * (self.swept[:, None] & self.swept)).transpose(2, 0, 1)
        )


def _to_residualised(after_fixed: _Sweep, kept: Bools, basis: Basis) -> Floats:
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
