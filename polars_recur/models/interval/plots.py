"""The charts of an interval-censored fit."""

from __future__ import annotations

from typing import TYPE_CHECKING, Protocol, Unpack

import polars as pl

from polars_recur.charts.look import Look, chart
from polars_recur.engine.keys import labels
from polars_recur.errors import RecurError
from polars_recur.models.describe.subjects import Subjects, chosen_ids, spread_evenly
from polars_recur.models.plots import EstimatePlots

if TYPE_CHECKING:
    from polars_recur.charts.canvas import Chart


class _Censored(Protocol):
    def hazard(self) -> pl.DataFrame: ...

    def event_probabilities(self) -> pl.DataFrame: ...


class IntervalPlots(EstimatePlots[_Censored]):
    """Altair charts of an interval-censored fit."""

    odds_ratios = EstimatePlots.forest

    @chart()
    def hazard(self, **look: Unpack[Look]) -> Chart:
        """The observed and the fitted probability of the event at each time.

        Examples
        --------
        >>> fit = pr.Panel(pr.simulate.screening(seed=1)).interval_logistic("event ~ x1")
        >>> chart = fit.plot.hazard()
        """
        from polars_recur.charts.interval import hazard

        return hazard(self._canvas(look), self._fit.hazard())

    @chart()
    def event_probabilities(self, *, subjects: Subjects = 30, **look: Unpack[Look]) -> Chart:
        """Where in its window each interval-censored event lies.

        Parameters
        ----------
        subjects
            A list of ids, or how many to draw, spread evenly from the earliest window to the
            latest; None takes all.

        Examples
        --------
        >>> fit = pr.Panel(pr.simulate.screening(seed=1)).interval_logistic("event ~ x1")
        >>> chart = fit.plot.event_probabilities(subjects=10)
        """
        from polars_recur.charts.interval import windows

        *id, time, probability = self._fit.event_probabilities()
        table = pl.DataFrame(
            {"subject": labels(pl.DataFrame(id)), "time": time, "probability": probability}
        )
        spans = table.group_by("subject").agg(first=pl.min("time"), last=pl.max("time"))
        censored = spans.filter(pl.col("first") < pl.col("last")).sort("first", "last", "subject")
        if censored.is_empty():
            raise RecurError("every event's visit is known, so there is no window to draw")
        ids = censored["subject"].alias("/".join(each.name for each in id))
        shown = chosen_ids(ids, subjects, draw=spread_evenly, lacking="there is no window")
        return windows(self._canvas(look), table, shown, n_censored=len(ids))
