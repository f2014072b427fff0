"""The charts of an interval-censored fit."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING

import polars as pl

from polars_recur.design.coding import Coding
from polars_recur.engine.keys import labels
from polars_recur.errors import RecurError
from polars_recur.models.describe.subjects import Subjects, chosen_ids, spread_evenly
from polars_recur.models.fit import IterativeFit, of_terms
from polars_recur.models.interval.pooled import PooledVisits
from polars_recur.models.ratios import EstimatePlots, ratios

if TYPE_CHECKING:
    from polars_recur.charts.canvas import Chart


def without_constant(table: pl.DataFrame, coding: Coding) -> pl.DataFrame:
    """The rows of the effects: not the intercept, nor the levels that stand in for it."""
    return table.filter(~pl.int_range(pl.len()).is_in(coding.constant))


class IntervalPlots(EstimatePlots):
    """Altair charts of an interval-censored fit.

    >>> fit = pr.Panel(pr.simulate.screening(seed=1)).interval_logistic("event ~ x1")
    >>> fit.plot.hazard().title
    'Chance of the event among those still at risk'
    """

    def __init__(
        self,
        fit: IterativeFit,
        pooled: PooledVisits,
        hazard: Callable[[], pl.DataFrame],
        event_probabilities: Callable[[], pl.DataFrame],
    ) -> None:
        super().__init__(fit, "Log odds ratio")
        self._coding, self._keys = pooled.coding, pooled.keys
        self._hazard, self._event_probabilities = hazard, event_probabilities

    def odds_ratios(
        self, terms: str | Sequence[str] | None = None, *, level: float = 0.95
    ) -> Chart:
        """Each term's odds ratio and interval, on a logarithmic axis."""
        from polars_recur.charts.ratios import ratio_intervals

        effects = without_constant(ratios(self._fit.tidy(level=level), "ratio"), self._coding)
        table = of_terms(effects, terms, self._coding.groups)
        title, axis = (
            f"Odds ratios with {100 * level:g}% intervals",
            "Odds ratio of the event at a visit",
        )
        return ratio_intervals(table, title, axis)

    def hazard(self) -> Chart:
        """The observed and the fitted chance of the event at each time."""
        from polars_recur.charts.interval import hazard

        return hazard(self._hazard(), time=self._keys.time)

    def event_probabilities(self, *, subjects: Subjects = 30) -> Chart:
        """Where in its window each interval-censored event lies.

        `subjects` is a list of ids, or how many to draw, spread evenly from the earliest window
        to the latest; None takes all.
        """
        from polars_recur.charts.interval import windows

        given, time = self._event_probabilities(), self._keys.time
        table = pl.DataFrame(
            {
                "subject": labels(given[list(self._keys.id)]),
                "time": given[time],
                "probability": given["probability"],
            }
        )
        spans = table.group_by("subject").agg(first=pl.min("time"), last=pl.max("time"))
        censored = spans.filter(pl.col("first") < pl.col("last")).sort("first", "last", "subject")
        if censored.is_empty():
            raise RecurError("every event's visit is known, so there is no window to draw")
        ids = censored["subject"].alias(self._keys.id_name)
        shown = chosen_ids(ids, subjects, draw=spread_evenly, lacking="there is no window")
        return windows(table, shown, n_censored=len(ids), time=time)
