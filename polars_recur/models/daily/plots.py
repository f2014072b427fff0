"""The charts that check a per-day fit."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Generic, Protocol, TypeVar

import polars as pl

from polars_recur.errors import RecurError
from polars_recur.models.daily import rows
from polars_recur.models.daily.days import DayAccount
from polars_recur.models.daily.subjects import in_order
from polars_recur.models.describe.subjects import Subjects, chosen_ids, spread_evenly
from polars_recur.solvers.daily.residuals import Residuals

if TYPE_CHECKING:
    from polars_recur.charts.canvas import Chart


class Checked(Protocol):
    """An additive or logistic fit."""

    def diagnostics(self, t0: int) -> pl.DataFrame: ...

    def residuals_by(self, by: str, *, level: float) -> pl.DataFrame: ...


F = TypeVar("F", bound=Checked)


class DailyPlots(Generic[F]):
    """Altair charts of a fit."""

    def __init__(self, fit: F, days: DayAccount, residuals: Callable[[], Residuals]) -> None:
        self._fit, self._days, self._residuals = fit, days, residuals
        self._time, self._groups = days.daily.study.clock.name, days.daily.study.coding.groups

    def diagnostics(
        self, t0: int = 10, *, label: str = "this model", compare: Mapping[str, Checked] = {}
    ) -> Chart:
        """Both curves of `diagnostics`, for this fit and those in `compare`, by their labels."""
        from polars_recur.charts.residuals import diagnostics

        if label in compare:
            raise RecurError(f"two fits are labelled {label!r}; pass another `label=`")
        fits: dict[str, Checked] = {label: self._fit, **compare}
        return diagnostics({name: fit.diagnostics(t0) for name, fit in fits.items()}, self._time)

    def residuals(self, *, subjects: Subjects = 40, standardized: bool = True) -> Chart:
        """The residual processes of some subjects.

        `subjects` is a list of ids, or how many to draw, spread evenly over the ids; None is all.
        """
        from polars_recur.charts.residuals import processes

        ids = in_order(self._days.daily.study)
        chosen = chosen_ids(ids, subjects, draw=spread_evenly, lacking="the fit has no rows")
        table = rows.by_row(self._days, self._residuals(), chosen).select(
            subject=pl.nth(0).cast(pl.String),
            time=pl.nth(1),
            value=pl.col("standardized" if standardized else "martingale"),
        )
        return processes(table, self._time, standardized=standardized)

    def residuals_by(self, by: str, *, level: float = 0.95) -> Chart:
        """Each group's cumulative residual, which stays near 0 if the model suits the group."""
        from polars_recur.charts.estimates import curves

        name = pl.lit(f"{by} = ") + pl.col("group").cast(pl.String).fill_null("null")
        return curves(
            self._fit.residuals_by(by, level=level).with_columns(term=name),
            title=f"Cumulative residuals with {100 * level:g}% robust intervals",
            time=self._time,
            axis="Observed less expected events",
            steps=True,
        )
