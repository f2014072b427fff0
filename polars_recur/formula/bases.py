"""Terms of several columns: a smooth curve in one number or over lags, and a yearly cycle."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import TypeAlias

import numpy as np
import polars as pl

from polars_recur.errors import RecurError, check_number, check_whole
from polars_recur.solvers.arrays import Floats

_DAYS_A_YEAR = 365.2425
_MOST_LAGS = 1000
_MOST_COLUMNS = 100


@dataclass(frozen=True)
class Spline:
    """A natural cubic spline in the restricted form of Stone and Koo (1985).

    It has one column fewer than its knots, and is straight beyond the outer two.
    """

    df: int
    knots: tuple[float, ...] | None

    @staticmethod
    def of(df: int = 4, *, knots: Sequence[float] | None = None) -> "Spline":
        if knots is None:
            check_whole("df", df, least=1)
            check_number("df", df, least=1, most=_MOST_COLUMNS)
            return Spline(df, None)
        placed = tuple(map(float, knots))
        if len(placed) < 2 or not all(-math.inf < a < b < math.inf for a, b in pairwise(placed)):
            raise RecurError(f"`knots` are two or more rising numbers, ends included; got {knots}")
        return Spline(len(placed) - 1, placed)

    def columns(self, x: pl.Expr, name: str) -> dict[str, pl.Expr]:
        if self.knots is None:
            raise RecurError(
                f"the knots of `{name}` cannot be taken from the data here; list them, ends "
                "included, as in spline(x, knots=[0, 6, 12, 36])"
            )
        first, last = self.knots[0], self.knots[-1]
        unit = (x - first) / (last - first)
        knots = [(knot - first) / (last - first) for knot in self.knots[:-1]]

        def bend(knot: float) -> pl.Expr:
            return ((unit - knot).clip(0) ** 3 - (unit - 1).clip(0) ** 3) / (1 - knot)

        columns = [unit, *(bend(knot) - bend(knots[-1]) for knot in knots[:-1])]
        return {str(place + 1): column for place, column in enumerate(columns)}


@dataclass(frozen=True)
class Season:
    """Sines and cosines of a year, or of another `period`."""

    harmonics: int
    period: float | None

    @staticmethod
    def of(harmonics: int = 2, *, period: float | None = None) -> "Season":
        check_whole("harmonics", harmonics, least=1)
        check_number("harmonics", harmonics, least=1, most=_MOST_COLUMNS // 2)
        if period is not None:
            check_number("period", period, least=1e-9, most=1e18)
        return Season(harmonics, period)

    def columns(self, time: pl.Expr, name: str) -> dict[str, pl.Expr]:
        angle = time * (math.tau / (self.period or _DAYS_A_YEAR))
        return {
            f"{label}{k}": wave(k * angle)
            for k in range(1, self.harmonics + 1)
            for label, wave in (("sin", pl.Expr.sin), ("cos", pl.Expr.cos))
        }


@dataclass(frozen=True)
class LagSpline:
    """A distributed lag (Gasparrini et al., 2010): Σₖ f(k)·x(t − k), with f a natural spline.

    The spline is in log k, with evenly spaced knots, since an effect changes most at first.
    """

    column: str
    last: int
    df: int
    first: int

    @staticmethod
    def of(column: str, last: int, df: int = 4, *, first: int = 1) -> "LagSpline":
        check_whole("first", first, least=1)
        check_whole("the last lag", last, least=first)
        check_number("the last lag", last, least=first, most=_MOST_LAGS)
        check_whole("df", df, least=1)
        check_number("df", df, least=1, most=min(last - first + 1, _MOST_COLUMNS))
        return LagSpline(column, last, df, first)

    @property
    def lags(self) -> range:
        return range(self.first, self.last + 1)

    @property
    def sources(self) -> tuple[str, ...]:
        return tuple(f"{self.column}_lag{k}" for k in self.lags)

    def weights(self, lags: Floats) -> Floats:
        """[lags, df]: the functions that f is a combination of. The first is 1."""
        if self.df == 1:
            return np.ones((len(lags), 1))
        knots = np.linspace(math.log(self.first), math.log(self.last), self.df)
        return np.insert(values_of(Spline.of(knots=knots.tolist()), np.log(lags)), 0, 1, axis=1)

    def columns(self, total: pl.Expr, name: str) -> dict[str, pl.Expr]:
        lagged = [pl.col(source).cast(pl.Float64) for source in self.sources]
        return {
            str(place + 1): pl.sum_horizontal(
                (each * weight for each, weight in zip(lagged, weights, strict=True)),
                ignore_nulls=False,
            )
            for place, weights in enumerate(self.weights(np.array(self.lags)).T.tolist())
        }


def values_of(basis: Spline | Season, at: Floats) -> Floats:
    """[values, columns]."""
    return pl.DataFrame({"at": at}).select(**basis.columns(pl.col("at"), "")).to_numpy()


Basis: TypeAlias = Spline | Season | LagSpline
