"""Charts of a GEE."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING

import polars as pl

from polars_recur.engine.keys import labels
from polars_recur.models.fit import IterativeFit
from polars_recur.models.ratios import EstimatePlots

if TYPE_CHECKING:
    from polars_recur.charts.canvas import Chart


class GeePlots(EstimatePlots):
    """Altair charts of a GEE."""

    def __init__(
        self, fit: IterativeFit, axis: str, unit: str, influence: Callable[..., pl.DataFrame]
    ) -> None:
        super().__init__(fit, axis)
        self._unit, self._influence = unit, influence

    def influence(self, *, iterate: bool = False, top: int = 20) -> Chart:
        """The robust Cook statistics of the `top` most influential subjects, or clusters."""
        from polars_recur.charts.weights import influence

        table = self._influence(iterate=iterate, top=top)
        method = "fully iterated" if iterate else "one step"
        title = f"Most influential {self._unit}s ({method})"
        return influence(labels(table[:, :-2]), table["cook"], title=title)
