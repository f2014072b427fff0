"""Robust errors of a likelihood, from each unit's score alone.

The jackknife also needs each unit's share of the information, H_g = −∂U_g/∂θ. Central differences
of the scores give all of these in two evaluations a parameter, to about nine digits.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import partial
from typing import Generic, Protocol, TypeVar

import numpy as np

from polars_recur.errors import FitError
from polars_recur.options import option
from polars_recur.solvers import variance
from polars_recur.solvers.arrays import Floats, Numbers
from polars_recur.solvers.parts import MOST_SUBJECTS, Parts
from polars_recur.solvers.variance import Units, UnitSum

_SHIFT = 1e-5
_ROUGH_SHIFT = 1e-7
_MOST_BYTES = 2e9  # for one part
_HELD_BYTES = 2e8  # more shares than this are worked out twice, and not kept
_BATCH_VALUES = 1_000_000


class HasUnits(Protocol):
    @property
    def units(self) -> Units: ...


P = TypeVar("P", bound=HasUnits)


def by_unit(unit: Numbers, values: Iterable[Floats], n_units: int) -> Floats:
    """Add up [columns, rows] to [units, columns]."""
    return np.array([np.bincount(unit, each, n_units) for each in values], dtype=np.float64).T


def slopes(function: Callable[[Floats], Floats], size: int, *, rough: bool = False) -> Floats:
    """The derivatives at 0 of a function of `size` numbers, on a new last axis.

    `rough` gives about six digits, for half the work.
    """
    if rough:
        base, shifts = function(np.zeros(size)), _ROUGH_SHIFT * np.eye(size)
        return np.stack([function(shift) - base for shift in shifts], axis=-1) / _ROUGH_SHIFT
    rises = [function(shift) - function(-shift) for shift in _SHIFT * np.eye(size)]
    return np.stack(rises, axis=-1) / (2 * _SHIFT)


@dataclass(frozen=True, eq=False)
class UnitScores(Generic[P]):
    """Coordinates must be of ordinary size, as those of standardised covariates are."""

    parts: Parts[P]
    at: Callable[[P, Floats], Floats]  # a shift [k] from the estimate gives the scores [units, k]
    information: Floats  # [k, k], minus the derivative of their sum, with any penalty
    n_units: int
    penalty: Floats | float = 0.0

    def covariance(self, se: str, to_terms: Floats) -> Floats:
        """Of the terms `to_terms @ coordinates`, and of the kind `"robust"` or `"jackknife"`."""
        size = len(self.information)
        if self.n_units < 2:
            return np.full((len(to_terms),) * 2, np.nan)
        if se == "robust":
            meat = self.parts.sum(partial(_meat, self.at, size)).total()
            return variance.sandwich(to_terms @ np.linalg.inv(self.information), meat)
        if (needed := 16 * min(self.n_units, MOST_SUBJECTS) * size**2) > _MOST_BYTES:
            raise FitError(
                f"the jackknife may take {_MOST_BYTES / 1e9:g} GB, but {self.n_units:,} units and "
                f"{size:,} parameters need {needed / 1e9:,.1f} GB; use " + option("se", "robust")
            )
        shares = self.parts.map(partial(_Shares.of, self.at, size))
        if 8 * self.n_units * size**2 < _HELD_BYTES:
            shares = shares.hold()
        # Their own sum, so that a unit without which a term is lost leaves exactly nothing.
        bread = shares.sum(_Shares.total) + self.penalty
        squares = shares.sum(partial(_Shares.squares, bread=bread, to_terms=to_terms)).total()
        return variance.jackknife(squares, self.n_units)


def _meat(at: Callable[[P, Floats], Floats], size: int, part: P) -> UnitSum[Floats]:
    scores = at(part, np.zeros(size))
    return part.units.sum_totals(variance.outer, np.arange(len(scores)), scores)


@dataclass(frozen=True, eq=False)
class _Shares:
    units: Units
    scores: Floats  # [units, k]
    shares: Floats  # [units, k, k]

    @staticmethod
    def of(at: Callable[[P, Floats], Floats], size: int, part: P) -> "_Shares":
        return _Shares(part.units, at(part, np.zeros(size)), -slopes(partial(at, part), size))

    def total(self) -> Floats:
        return np.asarray(self.shares.sum(0))

    def squares(self, bread: Floats, to_terms: Floats) -> UnitSum[Floats]:
        deleted, unit = partial(_deleted_squares, bread, to_terms), np.arange(len(self.scores))
        return self.units.sum_totals(deleted, unit, self.scores, self.shares)


def _deleted_squares(bread: Floats, to_terms: Floats, scores: Floats, shares: Floats) -> Floats:
    batch, squares = _BATCH_VALUES // bread.size + 1, np.zeros((len(to_terms),) * 2)
    for first in range(0, len(scores), batch):
        units = slice(first, first + batch)
        squares += variance.outer(
            variance.term_deletions(bread, scores[units], shares[units], to_terms)
        )
    return squares
