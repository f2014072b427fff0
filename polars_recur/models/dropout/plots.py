"""Charts of the weights."""

from __future__ import annotations

from typing import TYPE_CHECKING

import polars as pl

if TYPE_CHECKING:
    from polars_recur.charts.canvas import Chart


class WeightingPlots:
    """Altair charts of the weights."""

    def __init__(self, by_time: pl.DataFrame, time: str) -> None:
        self._by_time, self._time = by_time, time

    def weights(self) -> Chart:
        """The mean and the range of the weights over time."""
        from polars_recur.charts.weights import ranges

        return ranges(self._by_time, self._time)

    def effective_size(self) -> Chart:
        """The number observed, the sum of their weights and its effective size, over time."""
        from polars_recur.charts.weights import sizes

        return sizes(self._by_time, self._time)
