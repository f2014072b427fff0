"""`CountsMonitor`: an open store of `Counts`."""

from __future__ import annotations

from collections.abc import Callable, Collection
from pathlib import Path
from typing import TYPE_CHECKING, Any, Unpack

import polars as pl

from polars_recur.charts.look import Look, chart
from polars_recur.docstrings import documented
from polars_recur.io.inputs import Table
from polars_recur.models import counts
from polars_recur.models.counts.api import alerts as alerts_of_cases
from polars_recur.models.counts.api import nowcast as nowcast_of_cases
from polars_recur.models.counts.calendar import Moment
from polars_recur.models.counts.cases import CaseTable
from polars_recur.models.counts.rules import AlertRules
from polars_recur.monitor.cases.keeper import CaseKeeper
from polars_recur.monitor.inbox import Arrival, Changed
from polars_recur.monitor.keeper import Keeper, Update
from polars_recur.monitor.morning import MorningReport
from polars_recur.monitor.rows.intake import frame_of
from polars_recur.monitor.surveillance import Location, Monitor

if TYPE_CHECKING:
    from polars_recur.charts.canvas import Chart


class CountsMonitor(Monitor, kind=CaseKeeper.kind):
    """Cases that arrive late, are corrected and are withdrawn. Make one with `Counts.monitor`.

    Its results are those of `Counts` on the rows that it holds, with the options that it was made
    with, as of the last date that it was given or has seen. `remove` withdraws cases by id.

    Examples
    --------
    >>> weekly = pl.DataFrame({"time": range(10), "n": [3, 5, 4, 2, 4, 3, 5, 4, 19, 26]})
    >>> path = "cases.duckdb"
    >>> with pr.Counts(weekly.head(8), count="n").monitor(path) as monitor:
    ...     _ = monitor.update(weekly.tail(2))
    ...     monitor.alert_log()["issued", "time", "status"].rows()
    [(9, 8, 'new'), (9, 9, 'ongoing')]
    """

    @documented
    def update(
        self, rows: Table | None = None, *, allow_jump: bool = False, as_of: Moment | None = None
    ) -> Update:
        """Add cases and corrections, and log the alerts that follow.

        Parameters
        ----------
        rows
            A row with a known `id` corrects that case. Without ids, a count replaces the one of its
            series, time and report date, and a case is added.
        as_of
            Today's date, so that days with no report count as such. It needs no `rows`.

        Returns
        -------
        Update
            What was done.

        Examples
        --------
        >>> store = pr.Counts(pl.DataFrame({"time": range(20)})).monitor("feed.duckdb")
        >>> with store as monitor:
        ...     monitor.update(pl.DataFrame({"time": [20, 20]})).changed_from
        20
        """
        batch = pl.DataFrame() if rows is None else frame_of(rows)
        with self._store.changing() as keeper:
            update = _of_cases(keeper).update(batch, allow_jump=allow_jump, as_of=as_of)
        self._store.erase()
        return update

    @documented
    def update_from(
        self,
        folder: Location,
        *,
        pattern: str = "*",
        changed: Changed = "report",
        allow_jump: bool = False,
        ignore: Collection[Location] = (),
        as_of: Moment | None = None,
        **reading: Any,
    ) -> list[Arrival]:
        """Take each file of a folder that has not been taken, as `Monitor.update_from` does.

        Parameters
        ----------
        folder
            Where the files arrive.
        pattern
            Which of them to take, such as `"*.csv"`.
        changed
            A file that has changed since it was taken is a problem to `"report"`, unless this is
            `"take"`.
        ignore
            Files to pass over.
        as_of
            Today's date. With it, alerts are logged once, when all files are in.
        reading
            The options of `read_table`.

        Returns
        -------
        list of Arrival
            One for each new or changed file, with any `problem`.

        Examples
        --------
        >>> store = pr.Counts(pl.DataFrame({"time": range(20)})).monitor("feed.duckdb")
        >>> pl.DataFrame({"time": [20, 21]}).write_csv("new.csv")
        >>> with store as monitor:
        ...     len(monitor.update_from(".", pattern="*.csv", as_of=21))
        1
        """

        def send(keeper: Keeper, batch: pl.DataFrame) -> Update:
            cases = _of_cases(keeper)
            return cases.update(batch, allow_jump=allow_jump, as_of=as_of, log=as_of is None)

        if as_of is not None:
            with self._store.changing() as keeper:
                send(keeper, pl.DataFrame())  # a bad date is no fault of the files
        arrivals = self._take_all(folder, pattern, changed, ignore, reading, send)
        if as_of is not None:
            self.update(as_of=as_of)
        return arrivals

    @documented
    def collect(self, *, as_of: Moment | None = None) -> pl.DataFrame:
        """The count of every series at every step.

        Returns
        -------
        DataFrame
            As from `Counts.collect`.

        Examples
        --------
        >>> store = pr.Counts(pl.DataFrame({"time": range(20)})).monitor("feed.duckdb")
        >>> with store as monitor:
        ...     monitor.collect()["count"].sum()
        20
        """
        table, options = self._asked({"as_of": as_of}, [])
        return counts.collect(table, **options)

    def alerts(self, **options: Any) -> pl.DataFrame:  # type: ignore[override]
        """The alerts as they stand now.

        Parameters
        ----------
        options
            Those of `Counts.alerts`, in place of the store's.

        Returns
        -------
        DataFrame
            As from `Counts.alerts`.

        Examples
        --------
        >>> store = pr.Counts(pl.DataFrame({"time": range(20)})).monitor("feed.duckdb")
        >>> with store as monitor:
        ...     monitor.alerts(start="latest")["alert"].to_list()
        [False]
        """
        table, options = self._asked(options, None)
        return counts.alerts(table, **options)

    def nowcast(self, **options: Any) -> pl.DataFrame:
        """The counts once late reports are in.

        Parameters
        ----------
        options
            Those of `Counts.nowcast`.

        Returns
        -------
        DataFrame
            As from `Counts.nowcast`.

        Examples
        --------
        >>> cases = pl.DataFrame({"time": range(40), "known": range(1, 41)})
        >>> with pr.Counts(cases, reported="known").monitor("feed.duckdb") as monitor:
        ...     monitor.nowcast(start=40)["reported"].to_list()
        [0]
        """
        table, options = self._asked(options, ["max_delay"])
        return counts.nowcast(table, **options)

    def alert_log(self) -> pl.DataFrame:
        """Each alert as it was issued.

        Returns
        -------
        DataFrame
            The date `issued`, the `action` ("raised", or later "retracted"), the columns of
            `alerts` at that date, and `logged_at` by the clock, in UTC.

        Examples
        --------
        >>> store = pr.Counts(pl.DataFrame({"time": range(20)})).monitor("feed.duckdb")
        >>> with store as monitor:
        ...     monitor.alert_log().height
        0
        """
        with self._store.reading() as keeper:
            return _of_cases(keeper).log.entries()

    @documented
    def morning(self, *, as_of: Moment | None = None, **options: Any) -> MorningReport:
        """What is in alert now.

        Parameters
        ----------
        options
            Those of `Counts.alerts`, in place of the store's.

        Returns
        -------
        MorningReport
            It has `alerts`, `cautions` and `save(path)`.

        Examples
        --------
        >>> store = pr.Counts(pl.DataFrame({"time": range(20)})).monitor("feed.duckdb")
        >>> with store as monitor:
        ...     monitor.morning(min_cases=3).alerts.height
        0
        """
        with self._store.reading() as keeper:
            cases = _of_cases(keeper)
            content = cases.morning(AlertRules.of(vars(cases.definition.rules) | options), as_of)
        return MorningReport(content, f"Morning report: {self.path.stem}", "Cases")

    def report(self, path: str | Path, **options: Any) -> Path:
        """Write the morning report, one HTML page.

        Parameters
        ----------
        path
            The file.
        options
            Those of `morning`.

        Returns
        -------
        pathlib.Path
            The file.

        Examples
        --------
        >>> store = pr.Counts(pl.DataFrame({"time": range(20)})).monitor("feed.duckdb")
        >>> with store as monitor:
        ...     path = monitor.report("today.html")
        """
        return self.morning(**options).save(path)

    @property
    def plot(self) -> CountsMonitorPlots:  # type: ignore[override]
        """The charts of `Counts`."""
        return CountsMonitorPlots(self._asked)

    def _asked(
        self, options: dict[str, Any], rules: list[str] | None
    ) -> tuple[CaseTable, dict[str, Any]]:
        """The cases, and the options with the store's date and these of its `rules`, or all."""
        with self._store.reading() as keeper:
            cases = _of_cases(keeper)
            stored = vars(cases.definition.rules)
            chosen = {name: stored[name] for name in (stored if rules is None else rules)} | options
            if chosen.get("as_of") is None:
                chosen["as_of"] = cases.as_of()
            return cases.table(), chosen


class CountsMonitorPlots:
    """Altair charts, as of the store's date and under its options."""

    def __init__(self, asked: Callable[..., tuple[CaseTable, dict[str, Any]]]) -> None:
        self._asked = asked

    @chart()
    def counts(self, *, as_of: Moment | None = None, **look: Unpack[Look]) -> Chart:
        """The epidemic curve.

        Examples
        --------
        >>> with pr.Counts(pl.DataFrame({"time": range(20)})).monitor("feed.duckdb") as monitor:
        ...     chart = monitor.plot.counts()
        """
        table, options = self._asked({"as_of": as_of}, [])
        return counts.CountPlots(table).counts(**options, **look)

    @chart(like=alerts_of_cases)
    def alerts(self, **options: Any) -> Chart:
        """Counts against their limit. Options replace those of the store.

        Examples
        --------
        >>> with pr.Counts(pl.DataFrame({"time": range(20)})).monitor("feed.duckdb") as monitor:
        ...     chart = monitor.plot.alerts(start=10)
        """
        table, options = self._asked(options, None)
        return counts.CountPlots(table).alerts(**options)

    @chart(like=nowcast_of_cases)
    def nowcast(self, **options: Any) -> Chart:
        """Cases reported, and those still to come.

        Examples
        --------
        >>> cases = pl.DataFrame({"time": range(40), "known": range(1, 41)})
        >>> with pr.Counts(cases, reported="known").monitor("feed.duckdb") as monitor:
        ...     chart = monitor.plot.nowcast()
        """
        table, options = self._asked(options, ["max_delay"])
        return counts.CountPlots(table).nowcast(**options)


def _of_cases(keeper: Keeper) -> CaseKeeper:
    assert isinstance(keeper, CaseKeeper)
    return keeper
