"""The morning report of a table of cases."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from polars_recur.docstrings import documented
from polars_recur.errors import plural, warn
from polars_recur.models.counts import detection, nowcasting
from polars_recur.models.counts.calendar import Moment
from polars_recur.models.counts.cases import CaseTable
from polars_recur.models.counts.delays import Delays
from polars_recur.models.counts.outline import Outline
from polars_recur.models.counts.rules import AlertRules

_NEARLY_COMPLETE = 0.8


@dataclass(frozen=True)
class Morning:
    """The arguments of `charts.morning.page`."""

    alerts: pl.DataFrame  # every series' recent steps, and the history of those that are drawn
    by: tuple[str, ...]
    unit: str
    recent: int
    nowcast: pl.DataFrame | None
    facts: dict[str, str]
    cautions: list[str]

    @staticmethod
    def of(table: CaseTable, rules: AlertRules, as_of: Moment | None = None) -> "Morning":
        from polars_recur.charts import morning

        keys, unit = table.keys, table.calendar.unit
        table.check_names(detection.COLUMNS + (nowcasting.COLUMNS if keys.reported else []))
        outline = Outline.of(table, as_of)
        delays = Delays.of(outline, rules.max_delay, None) if keys.reported else None
        recent = _recent(outline, delays)
        drawn = max(outline.n_steps - morning.steps_drawn(unit), 0)
        # False discoveries depend on all the series, at past steps too.
        whole = outline.series.height <= morning.MOST_CHARTS or rules.false_discovery_rate
        start = drawn if whole else max(outline.n_steps - recent, 0)
        alerts, cautions = detection.alert_table(outline, rules, start)
        now = morning.ranked(alerts, keys.by, recent)
        if not whole and now.height:
            chosen = _only(outline, now.head(morning.MOST_CHARTS))
            history = detection.alert_table(chosen, rules, drawn)[0]
            alerts = pl.concat([history.filter(pl.col("time") < alerts["time"].min()), alerts])
        nowcast = None
        if delays is not None:
            listed = _only(outline, now.head(morning.MOST_ROWS))
            nowcast = nowcasting.nowcast_table(listed, delays, 0.95, drawn)
        return Morning(alerts, keys.by, unit, recent, nowcast, _facts(outline, rules), cautions)


@documented
def report(
    table: CaseTable,
    /,
    path: str | Path,
    *,
    title: str = "Morning report",
    as_of: Moment | None = None,
    **options: Any,
) -> Path:
    """Write one HTML page that opens offline.

    It ranks the series that are in alert now, and draws the first 20 with their limits and
    nowcasts.

    Parameters
    ----------
    path
        The file.
    options
        Those of `alerts`.

    Returns
    -------
    pathlib.Path
        The file.

    Examples
    --------
    >>> pr.Counts(pl.DataFrame({"time": range(20)})).report("today.html").name
    'today.html'
    """
    from polars_recur.charts.morning import page
    from polars_recur.charts.report import write_page

    morning = Morning.of(table, AlertRules.of(options), as_of)
    written = write_page(path, page(**vars(morning), title=str(title)))
    for caution in morning.cautions:
        warn(caution)
    return written


def _only(outline: Outline, rows: pl.DataFrame) -> Outline:
    keys = outline.table.keys
    if not keys.by:
        return outline
    return replace(
        outline, series=rows.select(keys.by).rename(dict(zip(keys.by, keys.labels, strict=True)))
    )


def _recent(outline: Outline, delays: Delays | None) -> int:
    """The steps that count as now: back to the latest whose cases are nearly all in."""
    if not outline.n_steps:
        return 1
    if delays is None:
        calendar, ticks = outline.table.calendar, outline.totals["tick"].to_numpy()
        unfinished = calendar.offsets(outline.today) < calendar.offsets(ticks).max(initial=0)
        awaited = outline.steps(ticks).max(initial=0) == outline.n_steps - 2
        return 1 + bool((unfinished and outline.ends_midway) or awaited)
    shares = delays.ladder.completeness(delays.ladder.pooled).share
    return 1 + int(np.count_nonzero(shares < _NEARLY_COMPLETE))


def _facts(outline: Outline, rules: AlertRules) -> dict[str, str]:
    calendar = outline.table.calendar
    rate = f"{100 * rules.false_alarm_rate:g}% of {calendar.unit}s in a series with no outbreak"
    if rules.false_discovery_rate is not None:
        rate = f"at most {100 * rules.false_discovery_rate:g}% of a {calendar.unit}'s alerts"
    if outline.n_steps < 2 * (rules.steps_per_year or calendar.per_year):
        rate += "; more until two years of history have shown the season"
    facts = {"Method": rules.method, "False alarms": rate}
    if outline.n_steps:
        span = f"{plural(outline.n_steps, calendar.unit)} from {calendar.show(outline.since)}"
        facts = {"Known as of": calendar.show(outline.today), "History": span, **facts}
    if rules.min_cases > 1:
        facts["Least for an alert"] = plural(rules.min_cases, "case")
    if outline.table.keys.reported is not None:
        facts["Nowcast"] = "the count once late reports are in, with its 95% interval"
        facts["Delays"] = "taken to be as of late; if reporting has sped up, nowcasts are too high"
    return facts
