"""From scores by unit to a variance. A unit is what is independent: a cluster, or else a subject.

With U_g a unit's score, H the derivative of the total score and H_g the unit's share of it:

    robust      H⁻¹ (Σ U_g U_g') H⁻ᵀ                             (Liang and Zeger, 1986)
    jackknife   (G − 1)/G · Σ d_g d_g',  d_g = (H − H_g)⁻¹ U_g   (Mancl and DeRouen, 2001)

The jackknife goes with t on G − 1 degrees of freedom. A large unit is shared between blocks, so
its pieces are added up before anything is squared.
"""

from collections.abc import Callable, Hashable, Iterable, Mapping
from dataclasses import dataclass, field
from functools import partial
from typing import Any, Generic, Literal, TypeVar

import numpy as np

from polars_recur.solvers.arrays import Bools, Floats, Ints, Numbers

R = TypeVar("R")
ByUnit = Literal["robust", "jackknife"]

_SINGULAR = 1e-9


@dataclass(frozen=True)
class Units:
    """The units of one block, numbered from 0. A unit's subjects are adjacent."""

    of_subject: Numbers  # [subject numbers], never falling
    shared: Mapping[int, Hashable] = field(default_factory=dict)  # the label of each such unit

    def __len__(self) -> int:
        return int(self.of_subject[-1]) + 1 if len(self.of_subject) else 0

    @property
    def are_subjects(self) -> bool:
        return len(self) == len(self.of_subject) and not self.shared

    def starts(self, subject: Numbers) -> Ints:
        """Where each unit begins, among rows with these subject numbers, which never fall."""
        unit = self.of_subject.take(subject)
        return np.append(0, np.flatnonzero(unit[1:] != unit[:-1]) + 1)[: len(unit)]

    def among(self, subject: Numbers) -> "Units":
        """The units of these subjects alone, with both numbered afresh. The numbers must rise."""
        kept, of_subject = np.unique(self.of_subject[subject], return_inverse=True)
        places = np.flatnonzero(self.is_shared(kept)).tolist()
        return Units(of_subject, {place: self.shared[int(kept[place])] for place in places})

    def sum(self, function: Callable[..., R], subject: Numbers, *values: Numbers) -> "UnitSum[R]":
        """Add up `values` [rows, ...] within units, and hand the totals [units, ...] to `function`.

        `subject` numbers the rows, which may be whole subjects. They must include all that the
        block has of each of their units, unless it is `shared`.
        """
        starts = self.starts(subject)
        if len(starts) < len(subject):
            values = tuple(np.add.reduceat(each, starts) for each in values)
        return self.sum_totals(function, self.of_subject[subject[starts]], *values)

    def sum_totals(
        self, function: Callable[..., R], unit: Numbers, *totals: Numbers
    ) -> "UnitSum[R]":
        """Likewise, for one row of totals for each `unit` number."""
        if not (is_shared := self.is_shared(unit)).any():
            return UnitSum(function, function(*totals), {})
        pieces = {
            self.shared[int(unit[row])]: tuple(each[row].copy() for each in totals)
            for row in np.flatnonzero(is_shared)
        }
        return UnitSum(function, function(*(each[~is_shared] for each in totals)), pieces)

    def sum_in_cells(
        self, function: Callable[..., R], cell: Numbers, unit: Numbers, *totals: Numbers
    ) -> "UnitSum[R]":
        """Likewise for a row for each unit in each `cell`, which `function` gets first."""
        is_shared = self.is_shared(unit)
        pieces: dict[Hashable, tuple[Numbers, ...]] = {
            (int(cell[row]), self.shared[int(unit[row])]): tuple(each[row] for each in totals)
            for row in np.flatnonzero(is_shared)
        }
        whole = function(*(each[~is_shared] for each in (cell, *totals)))
        return UnitSum(function, whole, pieces, in_cells=True)

    def totals(self, subject: Numbers, values: Iterable[Numbers]) -> Floats:
        """[all units, columns]: the sums of `values` [columns, rows]."""
        unit = self.of_subject.take(subject)
        sums = [np.bincount(unit, each, len(self)) for each in values]
        return np.array(sums, dtype=np.float64).reshape(len(sums), len(self)).T

    def is_shared(self, unit: Numbers) -> Bools:
        return np.isin(unit, list(self.shared))

    def count(self, subject: Numbers) -> "UnitSum[int]":
        """The number of units among these subjects."""
        return self.sum(len, subject, np.zeros(len(subject), np.int8))

    def meat(self, subject: Numbers, scores: Floats) -> "UnitSum[Floats]":
        """Σ U_g U_g', from `scores` [rows, p]."""
        return self.sum(outer, subject, scores)

    def jackknife(
        self, subject: Numbers, scores: Floats, shares: Floats, bread: Floats
    ) -> "UnitSum[Floats]":
        """Σ d_g d_g', from `scores` [rows, p] and the rows' `shares` [rows, p, p] of the bread."""
        return self.sum(partial(deleted_outer, bread), subject, scores, shares)


@dataclass(frozen=True)
class UnitSum(Generic[R]):
    """A sum over units of a function of their totals. Add these across blocks, then take `total`.

    The function takes arrays [units, ...], perhaps of no units, and gives something that adds. It
    may be sent to a worker, so it must be picklable.
    """

    function: Callable[..., R]
    of_whole_units: Any
    pieces: Mapping[Hashable, tuple[Numbers, ...]]  # the totals so far of each shared unit
    in_cells: bool = False  # whether `pieces` go by cell and label

    def __add__(self, other: "UnitSum[R]") -> "UnitSum[R]":
        pieces = dict(self.pieces)
        for label, totals in other.pieces.items():
            pieces[label] = tuple(map(np.add, pieces[label], totals)) if label in pieces else totals
        return UnitSum(
            self.function, self.of_whole_units + other.of_whole_units, pieces, self.in_cells
        )

    def total(self) -> R:
        total: R = self.of_whole_units
        if self.pieces:
            keys: Any = self.pieces
            cells = [[cell for cell, _ in keys]] if self.in_cells else []
            stacked = map(np.array, [*cells, *zip(*self.pieces.values(), strict=True)])
            total = self.of_whole_units + self.function(*stacked)
        return total


def outer(scores: Floats) -> Floats:
    """Σ U_g U_g', from [units, p]."""
    return scores.T @ scores


def sandwich(bread_inverse: Floats, meat: Floats) -> Floats:
    """B⁻¹ M B⁻ᵀ. The bread need not be symmetric."""
    return bread_inverse @ meat @ np.swapaxes(bread_inverse, -2, -1)


def deletions(bread: Floats, scores: Floats, shares: Floats) -> Floats:
    """d_g [units, p]: one Newton step without each unit, to subtract from the estimate.

    It is NaN for a unit without which some parameter cannot be estimated.
    """
    scale = np.sqrt(np.abs(np.diag(bread)))
    sizes, identity = np.outer(scale, scale), np.eye(len(bread))
    inverse = np.linalg.inv(bread / sizes)
    rest = identity - inverse @ (shares / sizes)
    # Only a unit with much of the information can be indispensable.
    singular = np.linalg.norm(rest - identity, axis=(1, 2)) > 0.5
    singular &= np.isfinite(rest).all((1, 2))
    singular[singular] = np.linalg.svd(rest[singular], compute_uv=False)[:, -1] < _SINGULAR
    rest[singular] = identity
    changes = np.linalg.solve(rest, ((scores / scale) @ inverse.T)[..., None])[..., 0]
    return np.where(singular[:, None], np.nan, changes / scale)


def term_deletions(bread: Floats, scores: Floats, shares: Floats, to_terms: Floats) -> Floats:
    """`to_terms @ d_g` [units, terms], with NaN only for the terms that need the unit."""
    changes = deletions(bread, scores, shares) @ to_terms.T
    scale = np.sqrt(np.abs(np.diag(bread)))
    sizes, to_terms = np.outer(scale, scale), to_terms / scale
    for unit in np.flatnonzero(np.isnan(changes).any(1) & np.isfinite(shares).all((1, 2))):
        left, values, right = np.linalg.svd((bread - shares[unit]) / sizes)
        kept = values > _SINGULAR
        change = right[kept].T @ (left[:, kept].T @ (scores[unit] / scale) / values[kept])
        leaning = np.linalg.norm(to_terms @ right[~kept].T, axis=1)
        is_lost = leaning > 1e-6 * np.linalg.norm(to_terms, axis=1)
        changes[unit] = np.where(is_lost, np.nan, to_terms @ change)
    return changes


def deleted_outer(bread: Floats, scores: Floats, shares: Floats) -> Floats:
    """Σ d_g d_g', from totals by unit."""
    return outer(term_deletions(bread, scores, shares, np.eye(len(bread))))


@dataclass(frozen=True)
class MeanSpread:
    """Of means of fitted values, which vary with the parameters and with the units averaged."""

    bread: Floats
    slopes: Floats  # [means, parameters]
    weight: float  # of all the units

    def squares(
        self, weight: Floats, own: Floats, scores: Floats, shares: Floats | None = None
    ) -> Floats:
        """Σ d_g d_g'. `own` is a unit's part at fixed parameters; `shares` give the jackknife."""
        if shares is None:
            return outer(scores @ np.linalg.solve(self.bread, self.slopes.T) + own)
        through_fit = term_deletions(self.bread, scores, shares, self.slopes)
        return outer(through_fit + inflated(own, weight / self.weight))


def inflated(own: Floats, share: Floats) -> Floats:
    """From a unit's part in some means [units, means] to their change without it."""
    return own / np.where(share < 1, 1 - share, np.nan)[:, None]


def jackknife(squares: Floats, n_units: int | Ints) -> Floats:
    """The jackknife variance, from Σ d_g d_g' or any sums of squares of d_g."""
    return squares * np.where(n_units > 1, (n_units - 1) / np.maximum(n_units, 1), np.nan)


def from_squares(se: str, squares: Floats, n_units: int | Ints) -> Floats:
    """The variance of either kind, from the sums of squares of the units' changes."""
    return jackknife(squares, n_units) if se == "jackknife" else squares


def degrees_of_freedom(se: str | None, n_units: Any) -> Any:
    """Of the t distribution that goes with a kind of error; infinite for the normal."""
    return n_units - 1 if se == "jackknife" else np.inf
