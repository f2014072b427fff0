"""The charts of a proportional fit."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import TYPE_CHECKING, Any, Protocol, Unpack

import polars as pl

from polars_recur.charts.look import Look, chart
from polars_recur.charts.time_scale import TimeScale
from polars_recur.charts.words import confidence
from polars_recur.io.inputs import Table
from polars_recur.models.describe.subjects import Subjects
from polars_recur.models.plots import Terms
from polars_recur.models.residual_plots import Diagnosed, ResidualPlots

if TYPE_CHECKING:
    from polars_recur.charts.canvas import Canvas, Chart


_MOST_STRATA = 12


class _Proportional(Diagnosed, Protocol):
    def tidy(self) -> pl.DataFrame: ...

    def baseline(self) -> pl.DataFrame: ...

    def mean_count(self, frame: Table, *, at: Any, level: float) -> pl.DataFrame: ...

    def by_period(self, periods: int, *, level: float) -> pl.DataFrame: ...


class ProportionalPlots(ResidualPlots[_Proportional]):
    """Altair charts of a proportional fit."""

    def __init__(
        self,
        fit: _Proportional,
        processes: Callable[[Subjects, bool], pl.DataFrame],
        total_time: TimeScale,
    ) -> None:
        super().__init__(fit, processes)
        self._total_time = total_time

    def _over_time(self, look: Look) -> Canvas:
        return replace(self._canvas(look), time=self._total_time)

    @chart()
    def baseline(self, **look: Unpack[Look]) -> Chart:
        """The baseline of each stratum, or of the first 12.

        Examples
        --------
        >>> chart = pr.Panel(pr.simulate.trial()).proportional("y ~ treated").plot.baseline()
        """
        return self._mean_counts(look, self._fit.baseline(), "Baseline, where all covariates are 0")

    @chart()
    def mean_count(
        self, frame: Table, *, at: Any = None, level: float = 0.95, **look: Unpack[Look]
    ) -> Chart:
        """The predicted mean count for each of up to 12 rows of covariates and strata.

        Parameters
        ----------
        frame
            The rows.
        at
            The times. By default up to 50, spread over the events.

        Examples
        --------
        >>> fit = pr.Panel(pr.simulate.trial()).proportional("y ~ treated")
        >>> chart = fit.plot.mean_count(pl.DataFrame({"treated": [0, 1]}))
        """
        table = self._fit.mean_count(frame, at=at, level=level)
        key = confidence(level, "robust", "pointwise")
        return self._mean_counts(look, table, "Predicted mean counts", key)

    @chart()
    def proportional(
        self, terms: Terms = None, *, periods: int = 5, level: float = 0.95, **look: Unpack[Look]
    ) -> Chart:
        """Each log rate ratio `by_period`. It stays near the dashed line if it is constant.

        Parameters
        ----------
        periods
            How many, of about equal events.

        Examples
        --------
        >>> fit = pr.Panel(pr.simulate.trial()).proportional("y ~ treated")
        >>> chart = fit.plot.proportional(periods=2)
        """
        from polars_recur.charts import estimates

        table = self._of_terms(self._fit.by_period(periods, level=level), terms)
        overall = self._fit.tidy().select("term", overall="estimate")
        return estimates.periods(
            self._canvas(look),
            table.rename({"first": "time"}).join(overall, on="term", maintain_order="left"),
            title="Effects by period",
            key=f"{confidence(level, 'robust')}. Dashed: over all time.",
            axis="Log rate ratio",
        )

    def _mean_counts(self, look: Look, table: pl.DataFrame, title: str, key: str = "") -> Chart:
        """The columns before `time` say which curve a row is of."""
        from polars_recur.charts.trends import Lines, cumulative

        canvas, n_labels = self._canvas(look), table.columns.index("time")
        labels, table = table[:, :n_labels], table[:, n_labels:].rename({"mean_count": "estimate"})
        if n_labels:
            groups = labels.unique(maintain_order=True)
            if len(groups) > _MOST_STRATA:
                canvas = canvas.cautioning(f"The first {_MOST_STRATA} of {len(groups):,} curves.")
            names = {
                row: ", ".join(map(canvas.words.group, labels.columns, row))
                for row in groups.head(_MOST_STRATA).rows()
            }
            table = table.with_columns(
                stratum=pl.Series(map(names.get, labels.rows()), dtype=pl.String)
            )
            table = table.drop_nulls("stratum")
        return cumulative(canvas, table, Lines(title, "Mean count of events", key))
