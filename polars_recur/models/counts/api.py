"""The methods of `Counts`, as functions of its table."""

from collections.abc import Iterable, Mapping
from typing import Any, Literal

import numpy as np
import polars as pl

from polars_recur.docstrings import documented
from polars_recur.errors import RecurError, check_number, warn
from polars_recur.models.counts import detection, nowcasting
from polars_recur.models.counts.calendar import Moment
from polars_recur.models.counts.cases import CaseTable
from polars_recur.models.counts.delays import Delays
from polars_recur.models.counts.outline import Outline
from polars_recur.models.counts.rules import AlertRules
from polars_recur.models.counts.series import SeriesBatch, for_each_batch, joined, tidy
from polars_recur.options import option
from polars_recur.solvers.arrays import Numbers


@documented
def collect(table: CaseTable, *, as_of: Moment | None = None) -> pl.DataFrame:
    """The count of every series at every step, with zeros filled in.

    Returns
    -------
    DataFrame
        The `by` columns, `time` (the step's first day) and `count`; `population` if given.

    Examples
    --------
    >>> cases = pl.DataFrame({"time": [1, 1, 3]})
    >>> pr.Counts(cases).collect().rows()
    [(1, 2), (2, 0), (3, 1)]
    """
    names = ["count", "population"][: 1 if table.keys.population is None else 2]
    table.check_names(names)
    outline = Outline.of(table, as_of)

    def work(batch: SeriesBatch) -> Numbers:
        return np.array([batch.counts, batch.population][: len(names)])

    arrays = joined(for_each_batch(outline, None, work), len(names), outline.n_steps)
    found = tidy(outline, 0, dict(zip(names, arrays, strict=True)))
    return warned(found.cast({"count": pl.Int64}), outline.cautions)


@documented
def alerts(
    table: CaseTable,
    *,
    start: Moment | None = None,
    false_alarm_rate: float = 0.01,
    min_cases: int = 1,
    method: Literal["seasonal", "farrington"] = "seasonal",
    as_of: Moment | None = None,
    false_discovery_rate: float | None = None,
    holidays: Iterable[Moment] = (),
    years: int = 5,
    steps_per_year: float | None = None,
    from_first_row: bool = False,
    max_delay: int | None = None,
    control: Mapping[str, Any] | None = None,
) -> pl.DataFrame:
    """Judge each step of each series against the steps before it.

    Evidence adds up, so the limit is lower after a high step. With `reported=`, the expected count
    and the limit are for the cases that should be in by now.

    Parameters
    ----------
    start
        The first time to return, or `"latest"`. Earlier steps still form the baseline.
    false_alarm_rate
        The share of steps in alert when there is no outbreak.
    min_cases
        The fewest cases that can be an alert.
    method
        `"seasonal"` has a trend, a season, weekdays and holidays. `"farrington"` is
        `farringtonFlexible` of R's surveillance.
    false_discovery_rate
        In place of `false_alarm_rate`, a bound on the false share of each step's alerts, across
        series.
    holidays
        Dates that share an effect of their own.
    years
        The most history that the baseline uses.
    steps_per_year
        For times that are whole numbers, which are otherwise taken for weeks.
    from_first_row
        Whether a series is watched only from its first row.
    max_delay
        As in `nowcast`.
    control
        Settings of the Farrington method, by R's names.

    Returns
    -------
    DataFrame
        The `by` columns, `time, observed, expected, upper, p_value, alert` and `status` (`"new"`,
        `"ongoing"` or null). There is an alert where `observed` is above `upper`. The first seven
        steps have no `expected`.

    References
    ----------
    Farrington et al. (1996); Noufaily et al. (2013); Benjamini and Hochberg (1995).

    Examples
    --------
    >>> weekly = pl.DataFrame({"time": range(11), "n": [3, 5, 4, 2, 4, 3, 5, 4, 19, 26, 4]})
    >>> pr.Counts(weekly, count="n").alerts(start=7)["status"].to_list()
    [None, 'new', 'ongoing', None]
    """
    rules = AlertRules(
        false_alarm_rate,
        min_cases,
        method,
        false_discovery_rate,
        holidays,
        years,
        steps_per_year,
        from_first_row,
        max_delay,
        control,
    )
    table.check_names(detection.COLUMNS)
    outline = Outline.of(table, as_of)
    return warned(*detection.alert_table(outline, rules, outline.step_of("start", start)))


def nowcast(
    table: CaseTable,
    *,
    as_of: Moment | None = None,
    max_delay: int | None = None,
    level: float = 0.95,
    start: Moment | None = None,
    window: int | None = None,
) -> pl.DataFrame:
    """How many cases each step will have once the late reports are in.

    Parameters
    ----------
    as_of
        The date of the nowcast. By default that of the last report.
    max_delay
        After so many more steps, a step is complete. By default the delay within which 99.9% of the
        last year's reports came.
    level
        Of the prediction intervals.
    start
        The first time to return.
    window
        How many of the latest steps the delays are learnt from: by default 84 days, 26 weeks or 12
        months.

    Returns
    -------
    DataFrame
        The `by` columns, `time, reported, estimate, conf_low, conf_high`.

    References
    ----------
    Lawless (1994).

    Examples
    --------
    >>> rows = [(day, day + delay, n) for day in range(30) for delay, n in enumerate([60, 40])]
    >>> cases = pl.DataFrame(rows, ["time", "told", "n"], orient="row")
    >>> last = pr.Counts(cases, count="n", reported="told").nowcast(as_of=29, start=29)
    >>> last["reported"].item(), round(last["estimate"].item())
    (60, 100)
    """
    if table.keys.reported is None:
        raise RecurError("a nowcast needs the date of each report; pass " + option("reported", ...))
    check_number("level", level, least=0.01, most=0.9999)
    table.check_names(nowcasting.COLUMNS)
    outline = Outline.of(table, as_of)
    delays = Delays.of(outline, max_delay, window)
    found = nowcasting.nowcast_table(outline, delays, level, outline.step_of("start", start))
    return warned(found, [*outline.cautions, *delays.cautions])


def warned(frame: pl.DataFrame, cautions: list[str]) -> pl.DataFrame:
    for caution in cautions:
        warn(caution)
    return frame
