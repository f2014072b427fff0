"""`Counts`: cases by day, week or month, in any number of series."""

from collections.abc import Sequence

from polars_recur.clock import Every
from polars_recur.docstrings import documented
from polars_recur.io.inputs import Table
from polars_recur.methods import on_cases
from polars_recur.models import counts
from polars_recur.models.counts.calendar import Moment, Weekday
from polars_recur.models.counts.cases import CaseTable, CountKeys, names
from polars_recur.monitor import counts_monitor


@documented
class Counts:
    """A line list with a row for each case, or with `count=` a table of numbers of cases.

    A step with no row has 0 cases. No rows are read until a result is asked for.

    Parameters
    ----------
    frame
        A polars or pandas frame, an Arrow table, a DuckDB relation, or the path or pattern of
        Parquet files.
    time
        The column of dates, datetimes, whole numbers, or year and week as in `"2024-W05"`.
    count
        The column of numbers of cases.
    by
        The columns that define a series.
    reported
        The column of when each row became known.
    population
        The column of the series' size at that time. Where it is 0 the series is not watched.
    id
        The column that names a case. Rows that share one are one case, as its latest report has it.
    week_start
        The day on which weeks begin.
    since
        The first time of every series. By default the table's first.

    Examples
    --------
    >>> from datetime import date
    >>> cases = pl.DataFrame({"onset": [date(2026, 1, 6), date(2026, 1, 9), date(2026, 1, 21)]})
    >>> pr.Counts(cases, time="onset", every="1w").collect()["count"].to_list()
    [2, 0, 1]
    """

    def __init__(
        self,
        frame: Table,
        *,
        time: str = "time",
        count: str | None = None,
        by: str | Sequence[str] | None = (),
        every: Every = 1,
        reported: str | None = None,
        population: str | None = None,
        id: str | Sequence[str] | None = None,
        week_start: Weekday = "monday",
        since: Moment | None = None,
    ) -> None:
        keys = CountKeys(
            time, count, names(by), every, reported, population, names(id), week_start, since
        )
        self._table = CaseTable.of(frame, keys)

    collect = on_cases(counts.collect)
    alerts = on_cases(counts.alerts)
    nowcast = on_cases(counts.nowcast)
    report = on_cases(counts.report)
    monitor = on_cases(counts_monitor)

    @property
    def plot(self) -> counts.CountPlots:
        """Charts: `counts`, `alerts` and `nowcast`."""
        return counts.CountPlots(self._table)

    def __repr__(self) -> str:
        keys = self._table.keys
        text = f"Counts of {'rows' if keys.count is None else f'`{keys.count}`'} by `{keys.time}`"
        text += f", in steps of {self._table.calendar.stride}"
        text += f", for each {', '.join(f'`{name}`' for name in keys.by)}" if keys.by else ""
        return text + ("" if keys.reported is None else f", reported at `{keys.reported}`")
