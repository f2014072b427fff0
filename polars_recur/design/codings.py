"""Settle the levels and knots of several formulas on the same rows, a part at a time."""

import math
from functools import partial

import polars as pl

from polars_recur.design.coding import MOST_COLUMNS, Coding
from polars_recur.design.knots import with_knots
from polars_recur.formula.bases import Spline
from polars_recur.formula.factors import Factor
from polars_recur.formula.levels import Seen
from polars_recur.formula.terms import Formula
from polars_recur.solvers.parts import Parts


def codings(frames: Parts[pl.DataFrame], *formulas: Formula) -> list[Coding]:
    """With the levels and the knots of these rows."""
    factors = [factor for formula in formulas for factor in formula.factors]
    settled = frames.sum(partial(Seen.of, factors=factors)).settled(factors)
    return [Coding.of(with_knots(formula, frames), settled) for formula in formulas]


def most_columns(frames: Parts[pl.DataFrame], *formulas: Formula) -> int:
    """How wide the designs of these rows, or of some of them, can be together."""
    factors = [factor for formula in formulas for factor in formula.factors]
    seen = frames.sum(partial(Seen.of, factors=factors)).values

    def width(factor: Factor) -> int:
        if isinstance(factor.basis, Spline):
            return factor.basis.df
        return max(len(seen.get(factor.columns[0], ())), len(factor.expanded()))

    return sum(
        min(sum(math.prod(map(width, term.factors)) for term in formula.terms), MOST_COLUMNS)
        for formula in formulas
    )
