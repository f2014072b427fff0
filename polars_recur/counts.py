"""`Counts`: cases by day, week or month, in any number of series."""

from collections.abc import Sequence

from polars_recur.clock import Every
from polars_recur.io.inputs import Table
from polars_recur.methods import on_cases
from polars_recur.models import counts
from polars_recur.models.counts.calendar import Moment, Weekday
from polars_recur.models.counts.cases import CaseTable, CountKeys, names
from polars_recur.monitor import counts_monitor


class Counts:
    """A line list with a row for each case, or with `count=` a table of numbers of cases.

    Cases are counted in steps of `every` (`"1d"`, `"1w"`, `"1mo"`, or a number) in each series
    that the `by` columns define. `time` holds dates, datetimes, whole numbers, or year and week
    as in `"2024-W05"`. Weeks begin on `week_start`. A step with no row has 0 cases, from the
    table's first time, or from `since`. No rows are read until a result is asked for.

    `reported` is when each row became known. `population` is the size of the row's series at the
    time; where it is 0 the series is not watched. Rows that share an `id` are one case, as its
    latest report has it.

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
