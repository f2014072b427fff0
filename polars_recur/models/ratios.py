"""Ratios and their chart, for models that pool all times."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import polars as pl

from polars_recur.models.fit import IterativeFit, of_terms, term_groups

if TYPE_CHECKING:
    from polars_recur.charts.canvas import Chart


def ratios(tidy: pl.DataFrame, name: str) -> pl.DataFrame:
    """The exponentials of a tidy table's estimates and limits.

    Every row stays. That of an intercept is the odds, or the rate, where all other terms are 0.
    """
    labels = tidy.columns[: tidy.columns.index("estimate")]
    limits = pl.col("conf_low", "conf_high").exp()
    return tidy.select(*labels, pl.col("estimate").exp().alias(name), limits, "p_value")


class EstimatePlots:
    """Altair charts of a fit's coefficients."""

    def __init__(self, fit: IterativeFit, axis: str) -> None:
        self._fit, self._axis = fit, axis

    def estimates(
        self,
        terms: str | Sequence[str] | None = None,
        *,
        se: str | None = None,
        level: float = 0.95,
    ) -> Chart:
        """Each coefficient with its interval."""
        from polars_recur.charts.estimates import intervals

        table = of_terms(self._fit.tidy(se, level=level), terms, term_groups(self._fit))
        return intervals(table, title=f"Estimates with {100 * level:g}% intervals", axis=self._axis)
