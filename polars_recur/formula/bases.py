"""Terms of several columns: a smooth curve in one number, and a yearly cycle."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import TypeAlias

import polars as pl

from polars_recur.errors import RecurError, check_number, check_whole

_DAYS_A_YEAR = 365.2425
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


Basis: TypeAlias = Spline | Season
