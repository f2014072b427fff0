"""Charts of a GEE."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING

import polars as pl

from polars_recur.models.fit import IterativeFit
from polars_recur.models.ratios import EstimatePlots

if TYPE_CHECKING:
    from polars_recur.charts.canvas import Chart


class GeePlots(EstimatePlots):
    """Altair charts of a GEE."""

    def __init__(
        self, fit: IterativeFit, axis: str, influence: Callable[..., pl.DataFrame]
    ) -> None:
        super().__init__(fit, axis)
        self._influence = influence

    def influence(self, *, iterate: bool = False, top: int = 20) -> Chart:
        """The robust Cook statistics of the `top` most influential subjects, or clusters."""
        from polars_recur.charts.weights import influence

        table = self._influence(iterate=iterate, top=top)
        method = "fully iterated" if iterate else "one step"
        return influence(table[:, 0], table["cook"], title=f"Most influential subjects ({method})")
