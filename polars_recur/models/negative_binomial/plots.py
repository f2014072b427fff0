"""The charts of a negative binomial fit."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import polars as pl

from polars_recur.design.coding import Coding
from polars_recur.models.fit import IterativeFit, of_terms
from polars_recur.models.ratios import EstimatePlots, ratios

if TYPE_CHECKING:
    from polars_recur.charts.canvas import Chart


@dataclass(frozen=True)
class RateTables:
    """What the charts draw, beside the estimates."""

    coding: Coding
    rates: Callable[..., pl.DataFrame]
    distribution: Callable[[], pl.DataFrame]
    has_dates: bool


class NegativeBinomialPlots(EstimatePlots):
    """Altair charts of a negative binomial fit."""

    def __init__(self, fit: IterativeFit, tables: RateTables) -> None:
        super().__init__(fit, "Log rate ratio")
        self._tables = tables

    def rate_ratios(
        self, terms: str | Sequence[str] | None = None, *, level: float = 0.95
    ) -> Chart:
        """Each term's rate ratio and interval, on a logarithmic axis."""
        from polars_recur.charts.ratios import ratio_intervals

        coding = self._tables.coding
        table = ratios(self._fit.tidy(level=level), "ratio")
        effects = table.filter(~pl.int_range(pl.len()).is_in(coding.constant))
        title = f"Rate ratios with {100 * level:g}% intervals"
        return ratio_intervals(of_terms(effects, terms, coding.groups), title, "Rate ratio")

    def rates(
        self, by: str | None = None, *, units_per_year: float | None = None, level: float = 0.95
    ) -> Chart:
        """The rate of each arm with its interval, beside the arm's crude rate."""
        from polars_recur.charts.negative_binomial import arm_rates

        table = self._tables.rates(by, units_per_year=units_per_year, level=level)
        per = "year" if self._tables.has_dates or units_per_year else "unit of time"
        title = f"Rates with {100 * level:g}% intervals"
        return arm_rates(table, by=by, title=title, axis=f"Events per subject and {per}")

    def distribution(self) -> Chart:
        """How many subjects have each number of events, and how many the fit expects."""
        from polars_recur.charts.negative_binomial import totals

        return totals(self._tables.distribution())
