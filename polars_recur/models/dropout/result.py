"""A look at the weights of an `ipw` verb, and at the models behind them."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import polars as pl

from polars_recur.charts.description import Description
from polars_recur.charts.summary import Summary
from polars_recur.charts.time_scale import TimeScale
from polars_recur.design.study import cluster_facts
from polars_recur.docstrings import documented
from polars_recur.engine.recipe import Recipe
from polars_recur.errors import plural
from polars_recur.models.dropout.plots import WeightingPlots
from polars_recur.models.dropout.verb import Ipw
from polars_recur.models.fit import Figures, Fit, description_of, kinds, summary_of
from polars_recur.models.saving import kept
from polars_recur.models.tidy import tidy_table

_QUANTILES = {"p01": 0.01, "p25": 0.25, "median": 0.5, "p75": 0.75, "p99": 0.99}
_PUBLIC = ("model", "missed_model", "entry_model", "n_dropouts", "effective_size")
_HEADINGS = {"dropout": "Dropout", "missed": "Missed visits", "late_entry": "Late entry"}


class Weighting(Fit, saved_as="weighting"):
    """Inverse probability weights. Every figure is over the observed rows.

    `model` is the dropout model, an ordinary fit, or None if nobody drops out. `missed_model` and
    `entry_model` are likewise. `effective_size` is Kish's (Σw)² / Σw², in rows.

    Examples
    --------
    >>> weighting = pr.Panel(pr.simulate.trial()).ipw("y", "~ y").weighting()
    >>> weighting.effective_size < weighting.n_rows
    True
    """

    _saved = {name: name for name in _PUBLIC}

    def __init__(self, ipw: Ipw, before: Recipe) -> None:
        self._ipw = ipw
        self._weights, self._models = ipw.fit(before.blocks(ipw.reads()))
        self.model = self._models["dropout"]
        self.missed_model = self._models.get("missed")
        self.entry_model = self._models.get("late_entry")
        by_step = self._weights.by_step
        self.n_subjects, self.n_rows = self._weights.tally.n_subjects, int(by_step.n.sum())
        self.n_clusters, self._keys = self._weights.tally.units.total(), before.keys
        self._cluster, self._table_cautions = before.keys.cluster, self._weights.blocks.cautions
        self._time = TimeScale.of(self._weights.schedule.clock)
        self._errors = self._errors if self.model is None else kinds(self.model)
        self.n_dropouts = self._weights.tally.n_dropouts
        self.effective_size = float(by_step.total.sum() ** 2 / by_step.squares.sum())
        self._quantiles = self._weights.quantiles(list(_QUANTILES.values()))

    @documented
    def tidy(self, se: Any = None, *, level: float = 0.95) -> pl.DataFrame:
        """The dropout model's table. It has no rows if nobody drops out.

        Returns
        -------
        DataFrame
            `term, estimate, std_error, statistic, p_value, conf_low, conf_high`.

        Examples
        --------
        >>> weighting = pr.Panel(pr.simulate.trial()).ipw("y", "~ y").weighting()
        >>> weighting.tidy()["term"].to_list()
        ['Intercept', 'y']
        """
        if self.model is None:
            return tidy_table([], np.zeros(0), np.zeros(0), level)
        return self.model.tidy(level=level) if se is None else self.model.tidy(se, level=level)

    @kept("weights")
    def summary(self) -> pl.DataFrame:
        """The distribution of the weights.

        Returns
        -------
        DataFrame
            One row: `n_rows, mean, min, p01, p25, median, p75, p99, max, effective_size`.

        Examples
        --------
        >>> weighting = pr.Panel(pr.simulate.trial()).ipw("y", "~ y").weighting()
        >>> weighting.summary()["min"].item()
        1.0
        """
        by_step = self._weights.by_step
        return pl.DataFrame(
            {
                "n_rows": self.n_rows,
                "mean": by_step.total.sum() / self.n_rows,
                "min": by_step.least.min(),
                **dict(zip(_QUANTILES, self._quantiles, strict=True)),
                "max": by_step.most.max(),
                "effective_size": self.effective_size,
            }
        )

    @kept()
    def by_time(self) -> pl.DataFrame:
        """The weights at each observed time.

        Returns
        -------
        DataFrame
            `time, n_observed, sum, mean, min, max, effective_size`. Unless stabilised, `sum` should
            stay near the number who would be seen with no dropout.

        Examples
        --------
        >>> weighting = pr.Panel(pr.simulate.trial()).ipw("y", "~ y").weighting()
        >>> weighting.by_time()["sum"][0]
        100.0
        """
        by_step, schedule = self._weights.by_step, self._weights.schedule
        return pl.DataFrame(
            {
                "time": schedule.clock.times(pl.Series(schedule.steps)),
                "n_observed": by_step.n,
                "sum": by_step.total,
                "mean": by_step.total / by_step.n,
                "min": by_step.least,
                "max": by_step.most,
                "effective_size": by_step.total**2 / by_step.squares,
            }
        )

    @property
    def plot(self) -> WeightingPlots:
        """Charts of the weights over time."""
        return WeightingPlots(self)

    def _with_shared_cautions(self, summary: Summary) -> Summary:
        """The models give their own on few units."""
        return replace(
            summary, cautions=list(dict.fromkeys([*self._table_cautions, *summary.cautions]))
        )

    def _totals(self) -> Mapping[str, float | bool | None]:
        return {"n_dropouts": self.n_dropouts, "effective_size": self.effective_size}

    def _describe(self) -> Description:
        model = super()._describe() if self.model is None else description_of(self.model)
        return replace(model, title="Model of dropout, for inverse probability weights")

    def _summary(self) -> Summary:
        ipw, cap = self._ipw, self._weights.truncated_at
        n_repeats = self._weights.tally.n_repeats
        facts = {
            "Observed column": ipw.col,
            "Subjects": f"{self.n_subjects:,}, of whom {self.n_dropouts:,} drop out",
            **cluster_facts(self._keys, self.n_clusters),
            "Rows left out": f"{plural(n_repeats, 'row')} with a repeated subject and time"
            if n_repeats
            else "none",
            "Stabilised": "yes" if ipw.stabilize else "no",
            "Truncated": "no" if cap is None else f"at {cap:.4g}, the {ipw.truncate} quantile",
        }
        tables, cautions = {"Weights": self.summary()}, list[str]()
        for each in self._weights.hazards:
            heading, model = _HEADINGS[each.cause.name], self._models[each.cause.name]
            facts[heading] = "none, so there is nothing to weight for"
            if model is not None:
                own = summary_of(model)
                facts[heading] = f"{each.cause.covariates.text} ({own.title.lower()})"
                tables |= {f"{heading}: {t.lower()}": table for t, table in own.tables.items()}
                cautions += own.cautions
        return Summary("Inverse probability weights", facts, tables, cautions)

    def _full_summary(self) -> Summary:
        summary = self._summary()
        return replace(summary, tables={**summary.tables, "Weights by time": self.by_time()})

    def _figures(self) -> Figures:
        return {"weights": {}, "effective_size": {}}
