"""What is alerting now, as a table and as a page."""

from dataclasses import dataclass, replace
from pathlib import Path

import polars as pl

from polars_recur.models.counts.morning import Morning
from polars_recur.options import spelt


@dataclass(frozen=True)
class MorningReport:
    """From `Monitor.morning`. It stays as it is when the store changes.

    Examples
    --------
    >>> store = pr.Counts(pl.DataFrame({"time": range(20)})).monitor("feed.duckdb")
    >>> with store as monitor:
    ...     monitor.morning().alerts.height
    0
    """

    _content: Morning
    _title: str
    _noun: str

    @property
    def alerts(self) -> pl.DataFrame:
        """The strongest alert of each series that is in alert now, strongest first."""
        from polars_recur.charts.morning import ranked

        return ranked(self._content.alerts, self._content.by, self._content.recent).drop("alert")

    @property
    def recent(self) -> pl.DataFrame:
        """Every series at each of the steps that count as now, in alert or not."""
        table = self._content.alerts
        times = table["time"].unique().sort().tail(self._content.recent)
        return table.filter(pl.col("time").is_in(times.implode()))

    @property
    def cautions(self) -> list[str]:
        """Each reason to doubt what the report says, or does not say."""
        return list(self._content.cautions)

    def with_cautions(self, *cautions: str) -> "MorningReport":
        """The same report with more to say, such as that a file was not taken.

        Parameters
        ----------
        cautions
            The sentences to add.

        Returns
        -------
        MorningReport
            A new report.

        Examples
        --------
        >>> store = pr.Counts(pl.DataFrame({"time": range(20)})).monitor("feed.duckdb")
        >>> with store as monitor:
        ...     "A lab was shut" in monitor.morning().with_cautions("A lab was shut").cautions
        True
        """
        content = replace(self._content, cautions=[*cautions, *self._content.cautions])
        return replace(self, _content=content)

    def save(self, path: str | Path) -> Path:
        """Write one HTML page that opens offline.

        Parameters
        ----------
        path
            The file.

        Returns
        -------
        pathlib.Path
            The file.

        Examples
        --------
        >>> store = pr.Counts(pl.DataFrame({"time": range(20)})).monitor("feed.duckdb")
        >>> with store as monitor:
        ...     path = monitor.morning().save("today.html")
        """
        from polars_recur.charts.morning import page
        from polars_recur.charts.report import write_page

        content = replace(self._content, cautions=list(map(spelt, self._content.cautions)))
        return write_page(path, page(**vars(content), title=self._title, noun=self._noun))
