"""Robust errors of a likelihood that is held in memory, from each unit's score alone.

The jackknife also needs each unit's share of the information, H_g = −∂U_g/∂θ. Central differences
of the scores give all of these in two passes a parameter, to about nine digits.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass

import numpy as np

from polars_recur.errors import FitError
from polars_recur.options import option
from polars_recur.solvers import variance
from polars_recur.solvers.arrays import Floats, Numbers

_SHIFT = 1e-5
_ROUGH_SHIFT = 1e-7
_MOST_BYTES = 2e9
_BATCH_VALUES = 1_000_000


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
class UnitScores:
    """Coordinates must be of ordinary size, as those of standardised covariates are."""

    at: Callable[[Floats], Floats]  # a shift [k] from the estimate gives the scores [units, k]
    information: Floats  # [k, k], minus the derivative of their sum, with any penalty
    penalty: Floats | float = 0.0

    def covariance(self, se: str, to_terms: Floats) -> Floats:
        """Of the terms `to_terms @ coordinates`, and of the kind `"robust"` or `"jackknife"`."""
        size = len(self.information)
        scores = self.at(np.zeros(size))
        if len(scores) < 2:
            return np.full((len(to_terms),) * 2, np.nan)
        if se == "robust":
            return variance.sandwich(
                to_terms @ np.linalg.inv(self.information), variance.outer(scores)
            )
        if (needed := 16 * scores.size * size) > _MOST_BYTES:
            raise FitError(
                f"the jackknife may take {_MOST_BYTES / 1e9:g} GB, but {len(scores):,} units and "
                f"{size:,} parameters need {needed / 1e9:,.1f} GB; use " + option("se", "robust")
            )
        shares = -slopes(self.at, size)
        # Its own sum, so that a unit without which a term is lost leaves exactly nothing.
        bread = shares.sum(0) + self.penalty
        batch = _BATCH_VALUES // size**2 + 1
        squares = np.zeros((len(to_terms),) * 2)
        for first in range(0, len(scores), batch):
            units = slice(first, first + batch)
            squares += variance.outer(
                variance.term_deletions(bread, scores[units], shares[units], to_terms)
            )
        return variance.jackknife(squares, len(scores))
