"""`panel.plot`: the charts that need a row for each step."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Unpack

import polars as pl

from polars_recur.charts.look import Look, chart
from polars_recur.charts.words import confidence
from polars_recur.clock.ticks import at_ticks
from polars_recur.models.contagion import plot_lorelogram_between
from polars_recur.models.describe.association import between_subjects, lorelogram
from polars_recur.models.describe.plots import RatePlots
from polars_recur.models.describe.rows import UnitError
from polars_recur.models.describe.shares import incidence, prevalence
from polars_recur.models.describe.subjects import Subjects, observation_pattern, timelines
from polars_recur.solvers.exposure.space import Coordinates
from polars_recur.verbs.episodes import Unobserved

if TYPE_CHECKING:
    from polars_recur.charts.canvas import Chart


class PanelPlots(RatePlots):
    """Altair charts of a panel's descriptives, with the options of the methods of those names."""

    @chart(like=prevalence)
    def prevalence(
        self,
        col: str,
        *,
        by: str | None = None,
        weights: str | None = None,
        se: UnitError = "robust",
        level: float | None = 0.95,
        risk_table: bool = True,
        **look: Unpack[Look],
    ) -> Chart:
        """The share of observed subjects with the event, over time, with pointwise intervals.

        Examples
        --------
        >>> chart = pr.Panel(pr.simulate.trial()).plot.prevalence("y", by="treated")
        """
        table = prevalence(self._recipe, col, by=by, weights=weights, se=se, level=level)
        table = table.rename({"prevalence": "estimate", "observed": "at_risk"})
        words = ("Prevalence", col, "Share of those observed")
        return self._shares(look, table, words, by, level, risk_table)

    @chart(like=incidence)
    def incidence(
        self,
        col: str,
        *,
        by: str | None = None,
        clear: int = 3,
        unobserved: Unobserved = "clear",
        weights: str | None = None,
        se: UnitError = "robust",
        level: float | None = 0.95,
        risk_table: bool = True,
        **look: Unpack[Look],
    ) -> Chart:
        """The share of those at risk who start an episode, over time, with pointwise intervals.

        Examples
        --------
        >>> chart = pr.Panel(pr.simulate.trial()).plot.incidence("y", clear=1)
        """
        table = incidence(
            self._recipe,
            col,
            by=by,
            clear=clear,
            unobserved=unobserved,
            weights=weights,
            se=se,
            level=level,
        ).rename({"incidence": "estimate"})
        words = ("Incidence", col, "Share of those at risk who start an episode")
        return self._shares(look, table, words, by, level, risk_table)

    def _shares(
        self,
        look: Look,
        table: pl.DataFrame,
        words: tuple[str, str, str],
        by: str | None,
        level: float | None,
        risk_table: bool,
    ) -> Chart:
        from polars_recur.charts.trends import Lines, trend

        canvas, (measure, col, axis) = self._canvas(look), words
        key = "" if level is None else confidence(level, kind="pointwise")
        lines = Lines(f"{measure} of {canvas.words.column(col)}", axis, key, by, is_share=True)
        return trend(
            canvas, table, lines, at_ticks(table, canvas.time.stride) if risk_table else None
        )

    @chart(like=observation_pattern)
    def observation_pattern(
        self,
        col: str,
        *,
        by: str | None = None,
        subjects: Subjects = 100,
        seed: int = 0,
        **look: Unpack[Look],
    ) -> Chart:
        """A line for each subject, broken where unobserved.

        Examples
        --------
        >>> chart = pr.Panel(pr.simulate.trial()).plot.observation_pattern("y", subjects=20)
        """
        from polars_recur.charts.lanes import pattern

        runs = observation_pattern(self._recipe, col, by=by, subjects=subjects, seed=seed)
        canvas, id = self._canvas(look), self._recipe.keys.id_name
        return pattern(
            canvas, runs, title=f"When {canvas.words.column(col)} was observed", id=id, by=by
        )

    @chart(like=timelines)
    def timelines(
        self,
        col: str,
        *,
        by: str | None = None,
        subjects: Subjects = 10,
        seed: int = 0,
        clear: int = 3,
        unobserved: Unobserved = "clear",
        **look: Unpack[Look],
    ) -> Chart:
        """A line for each subject, with its onsets, its other events and its dropout.

        Examples
        --------
        >>> chart = pr.Panel(pr.simulate.trial()).plot.timelines("y", subjects=[1, 2, 3])
        """
        from polars_recur.charts.lanes import events

        rows = timelines(
            self._recipe,
            col,
            by=by,
            subjects=subjects,
            seed=seed,
            clear=clear,
            unobserved=unobserved,
        )
        canvas, id = self._canvas(look), self._recipe.keys.id_name
        return events(canvas, rows, title=f"Timelines of {canvas.words.column(col)}", id=id, by=by)

    @chart(like=lorelogram)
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
        **look: Unpack[Look],
    ) -> Chart:
        """The log odds ratio by lag. A plateau above 0 shows that subjects differ.

        Examples
        --------
        >>> chart = pr.Panel(pr.simulate.trial()).plot.lorelogram("y", max_lag=3)
        """
        from polars_recur.charts.trends import Lines, by_lag

        canvas = self._canvas(look)
        if between := between_subjects(within, near, radius, bins, lag, coordinates):
            return plot_lorelogram_between(
                canvas, self._recipe, col, max_lag=max_lag, by=by, level=level, **between
            )
        table = lorelogram(self._recipe, col, max_lag=max_lag, by=by, se=se, level=level)
        title, key = f"Lorelogram of {canvas.words.column(col)}", confidence(level, se, "pointwise")
        table = table.rename({"log_odds_ratio": "estimate"})
        return by_lag(canvas, table, Lines(title, "Log odds ratio", key, by))
