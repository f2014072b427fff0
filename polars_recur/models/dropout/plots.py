"""Charts of the weights."""

from __future__ import annotations

from typing import TYPE_CHECKING, Protocol, Unpack

import polars as pl

from polars_recur.charts.look import Look, chart
from polars_recur.models.plots import FitPlots

if TYPE_CHECKING:
    from polars_recur.charts.canvas import Chart


_SIZES = {"sum": "Sum of weights", "n_observed": "Observed", "effective_size": "Effective size"}


class _Weighted(Protocol):
    def by_time(self) -> pl.DataFrame: ...


class WeightingPlots(FitPlots[_Weighted]):
    """Altair charts of the weights."""

    @chart()
    def weights(self, **look: Unpack[Look]) -> Chart:
        """The mean and the range of the weights over time.

        Examples
        --------
        >>> chart = pr.Panel(pr.simulate.trial()).ipw("y", "~ y").weighting().plot.weights()
        """
        from polars_recur.charts.trends import Lines, trend

        table = self._fit.by_time().select("time", estimate="mean", conf_low="min", conf_high="max")
        return trend(
            self._canvas(look), table, Lines("Mean and range of the weights", "Weight", null=1)
        )

    @chart()
    def effective_size(self, **look: Unpack[Look]) -> Chart:
        """The number observed, the sum of their weights and its effective size, over time.

        Examples
        --------
        >>> chart = pr.Panel(pr.simulate.trial()).ipw("y", "~ y").weighting().plot.effective_size()
        """
        from polars_recur.charts.trends import Lines, trend

        canvas = self._canvas(look)
        names = {name: canvas.words.own(text) for name, text in _SIZES.items()}
        table = self._fit.by_time().unpivot(list(_SIZES), index="time", value_name="estimate")
        table = table.with_columns(stratum=pl.col("variable").replace(names))
        return trend(
            canvas, table, Lines("What the weights restore, and what they cost", "Subjects")
        )
