"""The charts of a per-day logistic fit."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, Protocol, Unpack

import polars as pl

from polars_recur.charts.look import Look, chart
from polars_recur.charts.words import confidence
from polars_recur.models.daily.plots import Checked, DailyPlots
from polars_recur.models.describe.subjects import Subjects
from polars_recur.models.logistic.days import StandardError
from polars_recur.models.plots import Terms
from polars_recur.options import spelt

if TYPE_CHECKING:
    from polars_recur.charts.canvas import Chart


class _Averaged(Checked, Protocol):
    def tidy(self) -> pl.DataFrame: ...

    def smoothed(
        self, *, bandwidth: int | None, se: StandardError | None, level: float
    ) -> pl.DataFrame: ...


class LogisticPlots(DailyPlots[_Averaged]):
    """Altair charts of a logistic fit."""

    def __init__(
        self,
        fit: _Averaged,
        processes: Callable[[Subjects, bool], pl.DataFrame],
        notes: Callable[[StandardError | None], list[str]],
    ) -> None:
        super().__init__(fit, processes)
        self._notes = notes

    @chart()
    def coefficients(
        self,
        terms: Terms = None,
        *,
        bandwidth: int | None = None,
        se: StandardError | None = None,
        level: float = 0.95,
        **look: Unpack[Look],
    ) -> Chart:
        """Each term's smoothed log odds ratio, and its average as a dashed line.

        Parameters
        ----------
        bandwidth
            How many steps the smoothing reaches to each side; by default a twentieth of the period.

        Examples
        --------
        >>> chart = pr.Panel(pr.simulate.trial()).logistic("y ~ treated").plot.coefficients()
        """
        from polars_recur.charts.estimates import curves

        averages = self._fit.tidy().select("term", guide="estimate")
        table = self._fit.smoothed(bandwidth=bandwidth, se=se, level=level)
        return curves(
            self._canvas(look).cautioning(*map(spelt, self._notes(se))),
            self._of_terms(table.join(averages, on="term", maintain_order="left"), terms),
            title="Smoothed coefficients",
            key=f"{confidence(level, se, 'pointwise')}. Dashed: the average.",
            axis="Log odds",
            steps=False,
        )
