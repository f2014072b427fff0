"""The charts of martingale residuals, for the additive, logistic and proportional models."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Protocol, TypeVar, Unpack

import polars as pl

from polars_recur.charts.look import Look, chart
from polars_recur.errors import RecurError
from polars_recur.models.describe.subjects import Subjects
from polars_recur.models.plots import EstimatePlots
from polars_recur.options import option

if TYPE_CHECKING:
    from polars_recur.charts.canvas import Canvas, Chart


class Diagnosed(Protocol):
    """An additive, logistic or proportional fit."""

    def diagnostics(self, t0: int) -> pl.DataFrame: ...


F = TypeVar("F", bound=Diagnosed)


class ResidualPlots(EstimatePlots[F]):
    """`processes` gives `subject`, `time` and `value` for some subjects, standardised or not."""

    def __init__(self, fit: F, processes: Callable[[Subjects, bool], pl.DataFrame]) -> None:
        super().__init__(fit)
        self._processes = processes

    def _over_time(self, look: Look) -> Canvas:
        """With the table's own time, where the model has another clock."""
        return self._canvas(look)

    @chart()
    def diagnostics(
        self,
        t0: int = 10,
        *,
        label: str = "this model",
        compare: Mapping[str, Diagnosed] = {},
        **look: Unpack[Look],
    ) -> Chart:
        """Both curves of `diagnostics`, for this fit and any others.

        Parameters
        ----------
        label
            This fit's name in the legend.
        compare
            Other fits to the same study, by their names.

        Examples
        --------
        >>> panel = pr.Panel(pr.simulate.trial())
        >>> other = {"proportional": panel.proportional("y ~ treated")}
        >>> fit = panel.additive("y ~ treated")
        >>> chart = fit.plot.diagnostics(2, label="additive", compare=other)
        """
        from polars_recur.charts.residuals import diagnostics

        if label in compare:
            raise RecurError(
                f"two fits are labelled {label!r}; pass another " + option("label", ...)
            )
        fits: dict[str, Diagnosed] = {label: self._fit, **compare}
        tables = {name: fit.diagnostics(t0) for name, fit in fits.items()}
        return diagnostics(self._over_time(look), tables)

    @chart()
    def residuals(
        self, *, subjects: Subjects = 40, standardized: bool = True, **look: Unpack[Look]
    ) -> Chart:
        """The residual processes of some subjects.

        Parameters
        ----------
        subjects
            A list of ids, or how many to draw, spread evenly over the ids; None is all. An id of
            several columns is a tuple.
        standardized
            Whether to draw them in standard deviations.

        Examples
        --------
        >>> chart = pr.Panel(pr.simulate.trial()).additive("y ~ treated").plot.residuals(subjects=5)
        """
        from polars_recur.charts.residuals import processes

        table = self._processes(subjects, standardized)
        return processes(self._over_time(look), table, standardized=standardized)
