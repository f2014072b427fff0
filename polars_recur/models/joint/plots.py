"""The charts of a joint fit."""

from __future__ import annotations

from typing import TYPE_CHECKING, Protocol

import polars as pl

from polars_recur.models.fit import estimates
from polars_recur.models.joint.rows import JointColumns

if TYPE_CHECKING:
    from polars_recur.charts.canvas import Chart
    from polars_recur.charts.joint import Titles


class FittedMeans(Protocol):
    converged: bool

    def means(self) -> pl.DataFrame: ...

    def within_cluster_resampling(self) -> pl.DataFrame: ...


class JointPlots:
    """Altair charts of a joint fit."""

    def __init__(self, fit: FittedMeans, columns: JointColumns) -> None:
        self._fit, self._columns = fit, columns

    def means(self, *, level: float = 0.95) -> Chart:
        """Events per subject and mean severity over time: the data, with the fit drawn over them.

        >>> fit = pr.joint(pr.simulate.severities(100), severity="severity", group="group")
        >>> chart = fit.plot.means(level=0.9)
        """
        from polars_recur.charts.joint import profiles

        means = self._fit.means()
        mu = _interval(means["mu"], means["mu_se"], level)
        # On the log scale, so that a rare event's band stays above 0.
        rate = means["rate"].replace(0, None)
        log_rate = _interval(rate.log(), means["rate_se"] / rate, level)
        fitted = means.with_columns(
            mu_low=mu["conf_low"],
            mu_high=mu["conf_high"],
            rate_low=log_rate["conf_low"].exp(),
            rate_high=log_rate["conf_high"].exp(),
        )
        return profiles(self._fit.within_cluster_resampling(), fitted, self._titles(), level)

    def link(self) -> Chart:
        """Each group and occasion's crude rate against its mean severity, with the fitted line.

        >>> fit = pr.joint(pr.simulate.severities(100), severity="severity", group="group")
        >>> chart = fit.plot.link()
        """
        from polars_recur.charts.joint import link

        return link(self._fit.within_cluster_resampling(), self._fit.means(), self._titles())

    def _titles(self) -> Titles:
        from polars_recur.charts.joint import Titles

        columns = self._columns
        return Titles(columns.severity, columns.time, columns.group, self._fit.converged)


def _interval(estimate: pl.Series, error: pl.Series, level: float) -> pl.DataFrame:
    return estimates(estimate.to_numpy(), error.to_numpy() ** 2, level)
