"""Charts of a GEE."""

from __future__ import annotations

from typing import TYPE_CHECKING, Protocol, Unpack

import polars as pl

from polars_recur.charts.look import Look, chart
from polars_recur.engine.keys import labels
from polars_recur.models.plots import EstimatePlots

if TYPE_CHECKING:
    from polars_recur.charts.canvas import Chart


class _Influenced(Protocol):
    def influence(self, *, iterate: bool, top: int | None) -> pl.DataFrame: ...


class GeePlots(EstimatePlots[_Influenced]):
    """Altair charts of a GEE."""

    @chart()
    def influence(self, *, iterate: bool = False, top: int = 20, **look: Unpack[Look]) -> Chart:
        """The robust Cook statistics of the most influential subjects, or clusters.

        Parameters
        ----------
        iterate
            Whether to fit anew without each, rather than take one step.
        top
            How many to draw.

        Examples
        --------
        >>> chart = pr.Panel(pr.simulate.trial()).gee("y ~ treated").plot.influence(top=5)
        """
        from polars_recur.charts.points import influence

        table = self._fit.influence(iterate=iterate, top=top)
        units = "subjects" if self._about.sample.cluster is None else "clusters"
        title = f"Most influential {units} ({'fully iterated' if iterate else 'one step'})"
        return influence(self._canvas(look), labels(table[:, :-2]), table["cook"], title=title)
