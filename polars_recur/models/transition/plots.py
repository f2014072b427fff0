"""The charts of a transition fit."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from typing import TYPE_CHECKING, Protocol, Unpack

import polars as pl

from polars_recur.charts.look import Look, chart
from polars_recur.charts.words import confidence
from polars_recur.models.plots import EstimatePlots, Terms
from polars_recur.models.transition.eta import ETAS

if TYPE_CHECKING:
    from polars_recur.charts.canvas import Chart


class _Transitions(Protocol):
    def sensitivity(
        self, eta: Iterable[float], *, signs: Mapping[str, float] | None, level: float
    ) -> pl.DataFrame: ...


class TransitionPlots(EstimatePlots[_Transitions]):
    """Altair charts of a transition fit."""

    def __init__(self, fit: _Transitions, shares: Callable[[], pl.DataFrame]) -> None:
        super().__init__(fit)
        self._shares = shares

    @chart()
    def sensitivity(
        self,
        terms: Terms = None,
        *,
        eta: Iterable[float] = ETAS,
        signs: Mapping[str, float] | None = None,
        level: float = 0.95,
        **look: Unpack[Look],
    ) -> Chart:
        """The event model's estimates, and the log-likelihood, as a fixed η varies.

        Parameters
        ----------
        eta
            The values at which to fit.
        signs
            What η is multiplied by for each move, as in `{"return": -1}`.

        Examples
        --------
        >>> fit = pr.simulate.transitions(100).recur.transition("y ~ x", status="status", eta=0)
        >>> chart = fit.plot.sensitivity("x", eta=[0, 1])
        """
        from polars_recur.charts.transition import over_eta

        table = self._fit.sensitivity(eta, signs=signs, level=level).filter(model="event")
        scaled = ", ".join(f"{move} × {sign:g}" for move, sign in (signs or {}).items())
        return over_eta(
            self._canvas(look),
            self._of_terms(table, terms),
            title="Event model at each fixed η",
            key=confidence(level),
            axis=f"Fixed η ({scaled})" if scaled else "Fixed η",
        )

    @chart()
    def posterior(self, **look: Unpack[Look]) -> Chart:
        """The share with an event at each time: observed, expected when unobserved, and overall.

        Examples
        --------
        >>> fit = pr.simulate.transitions(100).recur.transition("y ~ x", status="status", eta=1)
        >>> chart = fit.plot.posterior()
        """
        from polars_recur.charts.trends import Lines, trend

        canvas = self._canvas(look)
        table = self._shares().rename({"visits": "stratum", "share": "estimate"})
        axis = f"Share with {canvas.words.column(self._about.outcome or '')}"
        return trend(
            canvas, table, Lines("Events at observed and unobserved visits", axis, is_share=True)
        )
