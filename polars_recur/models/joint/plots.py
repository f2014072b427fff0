"""The charts of a joint fit."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, Protocol, Unpack

import polars as pl

from polars_recur.charts.look import Look, chart
from polars_recur.charts.words import confidence
from polars_recur.models.plots import FitPlots
from polars_recur.models.tidy import estimates

if TYPE_CHECKING:
    from polars_recur.charts.canvas import Chart


class _Means(Protocol):
    def means(self) -> pl.DataFrame: ...

    def within_cluster_resampling(self) -> pl.DataFrame: ...


class JointPlots(FitPlots[_Means]):
    """Altair charts of a joint fit."""

    def __init__(self, fit: _Means, group: str | None) -> None:
        super().__init__(fit)
        self._group = group

    @chart()
    def means(self, *, level: float = 0.95, **look: Unpack[Look]) -> Chart:
        """Events per subject and mean severity over time: the data, with the fit drawn over them.

        Examples
        --------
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
        return self._drawn(profiles, look, fitted, key=confidence(level, kind="pointwise"))

    @chart()
    def link(self, **look: Unpack[Look]) -> Chart:
        """Each group and occasion's crude rate against its mean severity, with the fitted line.

        Examples
        --------
        >>> fit = pr.joint(pr.simulate.severities(100), severity="severity", group="group")
        >>> chart = fit.plot.link()
        """
        from polars_recur.charts.joint import link

        return self._drawn(link, look, self._fit.means())

    def _drawn(
        self, draw: Callable[..., Chart], look: Look, fitted: pl.DataFrame, **more: str
    ) -> Chart:
        canvas, crude = self._canvas(look), self._fit.within_cluster_resampling()
        severity = canvas.words.column(self._about.outcome or "")
        return draw(canvas, crude, fitted, severity=severity, by=self._group, **more)


def _interval(estimate: pl.Series, error: pl.Series, level: float) -> pl.DataFrame:
    return estimates(estimate.to_numpy(), error.to_numpy() ** 2, level)
