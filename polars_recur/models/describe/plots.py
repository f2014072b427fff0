"""`panel.plot`: a chart of each descriptive."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

from polars_recur.clock import Every
from polars_recur.engine.recipe import Recipe
from polars_recur.models.contagion import plot_lorelogram_between
from polars_recur.models.describe.association import between_subjects, lorelogram
from polars_recur.models.describe.horizon import Time, while_alive
from polars_recur.models.describe.mean_count import mean_count
from polars_recur.models.describe.rates import rates
from polars_recur.models.describe.rows import UnitError
from polars_recur.models.describe.shares import incidence, prevalence
from polars_recur.models.describe.subjects import Subjects, observation_pattern, timelines
from polars_recur.solvers.exposure.space import Coordinates
from polars_recur.verbs.episodes import Unobserved

if TYPE_CHECKING:
    from polars_recur.charts.canvas import Chart


class RatePlots:
    """Altair charts of counts and rates, with the options of the methods of the same names."""

    def __init__(self, recipe: Recipe) -> None:
        self._recipe = recipe
        self._keys = recipe.keys
        self._time = recipe.keys.time if recipe.keys.on_grid else "Time"

    def rates(
        self,
        col: str,
        *,
        period: Every | float | None = None,
        by: str | None = None,
        at_risk: str | None = None,
        units_per_year: float | None = None,
        se: UnitError = "robust",
        level: float = 0.95,
    ) -> Chart:
        """Events per subject-year: a line through the periods, or else a point for each group."""
        from polars_recur.charts.trends import Words, by_group, by_period

        table = rates(
            self._recipe,
            col,
            period=period,
            by=by,
            at_risk=at_risk,
            units_per_year=units_per_year,
            se=se,
            level=level,
        ).rename({"rate": "estimate"})
        time, axis = f"{self._time} at start of period", "Events per subject-year"
        words = Words(f"Rate of {col}, {_intervals(se, level)}", time, axis, by)
        return by_group(table, words) if period is None else by_period(table, words)

    def mean_count(
        self,
        col: str,
        *,
        by: str | None = None,
        at_risk: str | None = None,
        weights: str | None = None,
        terminal: str | None = None,
        se: UnitError = "robust",
        level: float = 0.95,
    ) -> Chart:
        """The mean number of events per subject so far, with pointwise intervals."""
        from polars_recur.charts.trends import Words, cumulative

        table = mean_count(
            self._recipe,
            col,
            by=by,
            at_risk=at_risk,
            weights=weights,
            terminal=terminal,
            se=se,
            level=level,
        )
        title = f"Mean cumulative count of {col}, {_intervals(se, level)}"
        axis = "Events per subject" + ("" if terminal is None else f", ended by {terminal}")
        words = Words(title, self._time, axis, by)
        return cumulative(table.rename({"mean_count": "estimate"}), words)

    def while_alive(
        self,
        col: str,
        *,
        terminal: str,
        at: Time | Sequence[Time],
        by: str | None = None,
        weights: str | None = None,
        units_per_year: float | None = None,
        se: UnitError = "robust",
        level: float = 0.95,
    ) -> Chart:
        """The rate while alive: a line through several times, or else a point for each group."""
        from polars_recur.charts.trends import Words, by_group, by_period

        table = while_alive(
            self._recipe,
            col,
            terminal=terminal,
            at=at,
            by=by,
            weights=weights,
            units_per_year=units_per_year,
            se=se,
            level=level,
        ).rename({"rate": "estimate"})
        axis = f"Events per {'unit of time' if units_per_year is None else 'year'} alive"
        title = f"Rate of {col} while alive, {_intervals(se, level)}"
        words = Words(title, f"{self._time} at end", axis, by)
        return by_group(table, words) if table["time"].n_unique() == 1 else by_period(table, words)


class PanelPlots(RatePlots):
    """Altair charts of a panel's descriptives, with the options of the methods of the same names.

    >>> panel = pr.Panel(pr.simulate.cohort(50, 30, seed=1), id="child", time="day")
    >>> (panel.plot.prevalence("ill") & panel.plot.incidence("ill")).vconcat[0].title
    'Prevalence of ill'
    """

    def prevalence(self, col: str, *, by: str | None = None, weights: str | None = None) -> Chart:
        """The share of observed subjects with the event, over time."""
        from polars_recur.charts.trends import Words, shares

        table = prevalence(self._recipe, col, by=by, weights=weights)
        words = Words(f"Prevalence of {col}", self._keys.time, "Share of those observed", by)
        return shares(table.rename({"prevalence": "estimate"}), words)

    def incidence(
        self,
        col: str,
        *,
        by: str | None = None,
        clear: int = 3,
        unobserved: Unobserved = "clear",
        weights: str | None = None,
    ) -> Chart:
        """The share of those at risk who start an episode, over time."""
        from polars_recur.charts.trends import Words, shares

        table = incidence(
            self._recipe, col, by=by, clear=clear, unobserved=unobserved, weights=weights
        )
        axis = "Share of those at risk who start an episode"
        words = Words(f"Incidence of {col}", self._keys.time, axis, by)
        return shares(table.rename({"incidence": "estimate"}), words)

    def observation_pattern(
        self, col: str, *, by: str | None = None, subjects: Subjects = 100, seed: int = 0
    ) -> Chart:
        """A line for each subject, broken where unobserved. By default it draws 100 of them."""
        from polars_recur.charts.lanes import pattern
        from polars_recur.charts.trends import Words

        runs = observation_pattern(self._recipe, col, by=by, subjects=subjects, seed=seed)
        words = Words(f"When {col} was observed", self._keys.time, self._keys.id_name, by)
        return pattern(runs, words, self._keys.stride)

    def timelines(
        self,
        col: str,
        *,
        by: str | None = None,
        subjects: Subjects = 10,
        seed: int = 0,
        clear: int = 3,
        unobserved: Unobserved = "clear",
    ) -> Chart:
        """A line for each subject, with its onsets, its other events and its dropout."""
        from polars_recur.charts.lanes import events
        from polars_recur.charts.trends import Words

        rows = timelines(
            self._recipe,
            col,
            by=by,
            subjects=subjects,
            seed=seed,
            clear=clear,
            unobserved=unobserved,
        )
        words = Words(f"Timelines of {col}", self._keys.time, self._keys.id_name, by)
        return events(rows, words, self._keys.stride)

    def lorelogram(
        self,
        col: str,
        *,
        max_lag: int = 60,
        by: str | None = None,
        se: UnitError = "robust",
        level: float = 0.95,
        within: str | Sequence[str] | None = None,
        near: Sequence[str] | None = None,
        radius: float | None = None,
        bins: int | Sequence[float] = 5,
        lag: int = 0,
        coordinates: Coordinates = "planar",
    ) -> Chart:
        """The log odds ratio by lag. A plateau above 0 shows that subjects differ."""
        from polars_recur.charts.trends import Words, by_lag

        if between := between_subjects(within, near, radius, bins, lag, coordinates):
            return plot_lorelogram_between(
                self._recipe, col, max_lag=max_lag, by=by, level=level, **between
            )
        table = lorelogram(self._recipe, col, max_lag=max_lag, by=by, se=se, level=level)
        stride = self._keys.stride
        axis = "Lag" if (stride.size, stride.of) == (1, "unit") else f"Lag, in steps of {stride}"
        words = Words(f"Lorelogram of {col}, {_intervals(se, level)}", axis, "Log odds ratio", by)
        return by_lag(table.rename({"lag": "time", "log_odds_ratio": "estimate"}), words)


def _intervals(se: str, level: float) -> str:
    return f"with {100 * level:g}% {se} intervals"
