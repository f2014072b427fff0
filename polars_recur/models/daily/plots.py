"""The charts that check a per-day fit."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Generic, Protocol, TypeVar

import polars as pl

from polars_recur.engine.keys import labels
from polars_recur.errors import RecurError
from polars_recur.models.daily import rows
from polars_recur.models.daily.checks import Checks
from polars_recur.models.daily.errors import ByUnit
from polars_recur.models.daily.subjects import in_order
from polars_recur.models.describe.subjects import Subjects, chosen_ids, spread_evenly

if TYPE_CHECKING:
    from polars_recur.charts.canvas import Chart


class Diagnosed(Protocol):
    def diagnostics(self, t0: int) -> pl.DataFrame: ...


class Checked(Diagnosed, Protocol):
    """An additive or logistic fit."""

    def residuals_by(self, by: str, *, se: ByUnit, level: float) -> pl.DataFrame: ...


F = TypeVar("F", bound=Checked)


class DailyPlots(Generic[F]):
    """Altair charts of a fit."""

    def __init__(self, fit: F, checks: Checks) -> None:
        self._fit, self._checks, self._study = fit, checks, checks.days.daily.study
        self._time, self._groups = self._study.clock.name, self._study.coding.groups

    def diagnostics(
        self, t0: int = 10, *, label: str = "this model", compare: Mapping[str, Diagnosed] = {}
    ) -> Chart:
        """Both curves of `diagnostics`, for this fit and those in `compare`, by their labels."""
        from polars_recur.charts.residuals import diagnostics

        if label in compare:
            raise RecurError(f"two fits are labelled {label!r}; pass another `label=`")
        fits: dict[str, Diagnosed] = {label: self._fit, **compare}
        return diagnostics({name: fit.diagnostics(t0) for name, fit in fits.items()}, self._time)

    def residuals(self, *, subjects: Subjects = 40, standardized: bool = True) -> Chart:
        """The residual processes of some subjects.

        `subjects` is a list of ids, or how many to draw, spread evenly over the ids; None is all.
        An id of several columns is a tuple.
        """
        from polars_recur.charts.residuals import processes

        ids, id_columns = in_order(self._study), list(self._study.keys.id)
        if len(id_columns) > 1 and isinstance(subjects, Iterable) and not isinstance(subjects, str):
            subjects = [_label(each) for each in subjects]
        chosen = chosen_ids(ids, subjects, draw=spread_evenly, lacking="the fit has no rows")
        table = rows.by_row(self._checks.days, self._checks.residuals, chosen)
        table = pl.DataFrame(
            {
                "subject": labels(table[id_columns]).cast(pl.String),
                "time": table[self._time],
                "value": table["standardized" if standardized else "martingale"],
            }
        )
        return processes(table, self._time, standardized=standardized)

    def residuals_by(self, by: str, *, se: ByUnit = "robust", level: float = 0.95) -> Chart:
        """Each group's cumulative residual, which stays near 0 if the model suits the group."""
        from polars_recur.charts.estimates import curves

        name = pl.lit(f"{by} = ") + pl.col("group").cast(pl.String).fill_null("null")
        return curves(
            self._fit.residuals_by(by, se=se, level=level).with_columns(term=name),
            title=f"Cumulative residuals with {100 * level:g}% {se} intervals",
            time=self._time,
            axis="Observed less expected events",
            steps=True,
        )


def _label(subject: object) -> object:
    if not isinstance(subject, tuple | list) or not subject:
        return subject
    return labels(pl.DataFrame([[part] for part in subject], orient="col")).item()
