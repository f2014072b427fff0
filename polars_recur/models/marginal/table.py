"""Marginal means and their covariance, as a table with their differences and ratios."""

from dataclasses import dataclass

import numpy as np
import polars as pl

from polars_recur.clock.axis import Axis
from polars_recur.errors import RecurError
from polars_recur.models.marginal.settings import Settings
from polars_recur.models.tidy import tidy_table
from polars_recur.options import option
from polars_recur.solvers.arrays import Floats
from polars_recur.values import shown

MOST_TIMES = 100  # each takes a pass over the rows


@dataclass(frozen=True)
class MarginalMeans:
    estimate: Floats  # [values]
    covariance: Floats

    @staticmethod
    def unknown(n_values: int) -> "MarginalMeans":
        return MarginalMeans(np.full(n_values, np.nan), np.full((n_values, n_values), np.nan))

    def table(
        self, settings: Settings, level: float, df: float, *, positive: bool = False
    ) -> pl.DataFrame:
        """Ratios are tested on the log scale. So are means' intervals made, if `positive`."""
        means, variance = self.estimate, np.diag(self.covariance)
        first, *others = labels = [shown(label) for label in settings.labels]
        shared = self.covariance[0, 1:]
        with np.errstate(divide="ignore", invalid="ignore"):
            ratios, relative = means[1:] / means[0], variance / means**2
            of_logs = relative[1:] + relative[0] - 2 * shared / (means[1:] * means[0])
        named = [f"{settings.col} = {label}" for label in labels]
        of_means = _on_log if positive else tidy_table
        parts = {
            "mean": of_means(named, means, relative if positive else variance, level, df),
            "difference": tidy_table(
                [f"{label} - {first}" for label in others],
                means[1:] - means[0],
                variance[1:] + variance[0] - 2 * shared,
                level,
                df,
            ),
            "ratio": _on_log([f"{each} / {first}" for each in others], ratios, of_logs, level, df),
        }
        table = pl.concat(
            part.insert_column(1, pl.lit(measure).alias("measure"))
            for measure, part in parts.items()
        )
        return table.with_columns(
            pl.when(pl.col("measure") != "mean").then(pl.col("statistic", "p_value"))
        )


def _on_log(
    terms: list[str], estimate: Floats, of_log: Floats, level: float, df: float
) -> pl.DataFrame:
    """From the variance of the logarithm. A negative estimate is null, and 0 has no interval."""
    estimate = np.where(np.isfinite(estimate) & (estimate >= 0), estimate, np.nan)
    is_positive = estimate > 0
    logs = np.log(np.where(is_positive, estimate, np.nan))
    table = tidy_table(terms, logs, np.where(is_positive, of_log, np.nan), level, df)
    own = pl.Series(estimate, nan_to_null=True)
    return table.with_columns(
        pl.col("conf_low", "conf_high").exp(), estimate=own, std_error=pl.col("std_error") * own
    )


def times_of(axis: Axis, at: object, end: float) -> Floats:
    times = np.array([end]) if at is None else axis.given("at", at)
    if len(times) > MOST_TIMES:
        raise RecurError(option("at") + f" may list {MOST_TIMES} times; got {len(times):,}")
    return times


def by_time(times: pl.Series, tables: list[pl.DataFrame]) -> pl.DataFrame:
    time = times.gather(np.repeat(np.arange(len(times)), len(tables[0])))
    return pl.concat(tables).insert_column(2, time.alias("time"))
