"""The charts of a proportional fit."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, Protocol

import polars as pl

from polars_recur.errors import RecurError
from polars_recur.io.inputs import Table
from polars_recur.models.daily.subjects import in_order
from polars_recur.models.describe.subjects import Subjects, chosen_ids, spread_evenly
from polars_recur.models.fit import IterativeFit, of_terms
from polars_recur.models.proportional import predict, processes, trend
from polars_recur.models.proportional.estimated import Estimated
from polars_recur.models.ratios import EstimatePlots
from polars_recur.options import option

if TYPE_CHECKING:
    from polars_recur.charts.canvas import Chart

_MOST_STRATA = 14


class Diagnosable(Protocol):
    """A proportional, additive or logistic fit."""

    def diagnostics(self, t0: int) -> pl.DataFrame: ...


class ProportionalPlots(EstimatePlots):
    """Altair charts of a proportional fit."""

    def __init__(
        self, fit: IterativeFit, model: Estimated, groups: Mapping[str, Sequence[str]]
    ) -> None:
        super().__init__(fit, "Log rate ratio")
        self._model, self._terms = model, groups
        self._time = model.design.axis.name if model.design.axis.in_steps else "time"
        self._clock = "gap time" if model.design.selection.clock == "gap" else self._time

    def baseline(self) -> Chart:
        """The baseline of each stratum, or of the first 14."""
        from polars_recur.charts.proportional import mean_counts

        table = _grouped(predict.baseline(self._model), "time").drop("n_events")
        groups = table["group"].unique(maintain_order=True)
        title = "Baseline, where all covariates are 0"
        if len(groups) > _MOST_STRATA:
            table = table.filter(pl.col("group").is_in(groups[:_MOST_STRATA].implode()))
            title += f": the first {_MOST_STRATA} of {len(groups):,} strata"
        return mean_counts(table, title=title, time=self._clock)

    def mean_count(self, frame: Table, *, at: Any = None, level: float = 0.95) -> Chart:
        """The predicted mean count for each row of covariates and strata."""
        from polars_recur.charts.proportional import mean_counts

        table = _grouped(predict.mean_count(self._model, frame, at, level), "time")
        title = f"Predicted mean counts with {100 * level:g}% robust intervals"
        return mean_counts(table, title=title, time=self._clock)

    def proportional(
        self, terms: str | Sequence[str] | None = None, *, periods: int = 5, level: float = 0.95
    ) -> Chart:
        """Each log rate ratio `by_period`. It stays near the dashed line if it is constant."""
        from polars_recur.charts import proportional

        model = self._model
        overall = dict(zip(model.design.names, model.found.beta.tolist(), strict=True))
        table = of_terms(trend.by_period(model, periods, level), terms, self._terms)
        return proportional.periods(
            table.rename({"first": "time"}).with_columns(
                overall=pl.col("term").replace_strict(overall)
            ),
            title=f"By period, with {100 * level:g}% robust intervals; dashed: over all time",
            time=self._clock,
        )

    def diagnostics(
        self, t0: int = 10, *, label: str = "this model", compare: Mapping[str, Diagnosable] = {}
    ) -> Chart:
        """Both curves of `diagnostics`, for this fit and those in `compare`, by their labels."""
        from polars_recur.charts.residuals import diagnostics

        if label in compare:
            raise RecurError(
                f"two fits are labelled {label!r}; pass another " + option("label", ...)
            )
        others = {name: fit.diagnostics(t0) for name, fit in compare.items()}
        return diagnostics({label: processes.diagnostics(self._model, t0), **others}, self._time)

    def residuals(self, *, subjects: Subjects = 40, standardized: bool = True) -> Chart:
        """The residual processes of some subjects.

        `subjects` is a list of ids, or how many to draw, spread evenly over the ids; None is all.
        """
        from polars_recur.charts import residuals

        ids = in_order(self._model.design.study)
        chosen = chosen_ids(ids, subjects, draw=spread_evenly, lacking="the fit has no rows")
        table = processes.of_subjects(self._model, chosen, standardized)
        return residuals.processes(table, self._time, standardized=standardized)


def _grouped(table: pl.DataFrame, first_result: str) -> pl.DataFrame:
    """The columns before the results, as one of text."""
    n_labels = table.columns.index(first_result)
    parts = [
        pl.lit(f"{name} = ") + pl.nth(index).cast(pl.String)
        for index, name in enumerate(table.columns[:n_labels])
    ]
    group = table.with_columns(group=pl.concat_str(parts or [pl.lit("")], separator=", "))["group"]
    return table[:, n_labels:].with_columns(group)
