"""What would silently mislead. `totals` has a row for each time and report date."""

import numpy as np
import polars as pl

from polars_recur.clock.strays import bulk
from polars_recur.errors import DataError, listing, plural
from polars_recur.models.counts.calendar import Calendar
from polars_recur.models.counts.cases import CountKeys
from polars_recur.options import option
from polars_recur.solvers.arrays import Floats

_SURELY_STRAY = 20  # years between a few rows and all the others
_ENOUGH_TIMES = 8


def refuse_bad_values(totals: pl.DataFrame, keys: CountKeys) -> None:
    times = " and ".join(f"`{name}`" for name in (keys.time, keys.reported) if name)
    rules = {
        "unread": f"{times} must hold dates, whole numbers, weeks (2024-W05) or months (202405)",
        "bad_count": f"`{keys.count}` must hold whole numbers of cases, from 0 to 2 billion",
        "bad_size": f"`{keys.population}` must hold finite numbers, 0 or more",
    }
    for name, rule in rules.items():
        if name in totals.columns and len(wrong := totals[name].drop_nulls().unique().sort()):
            raise DataError(f"{rule}, but there is {listing(wrong.head(100))}; correct those rows")


def about_rows(totals: pl.DataFrame, keys: CountKeys, calendar: Calendar) -> list[str]:
    tick, told, rows = pl.col("tick"), pl.col("told"), pl.col("rows")
    # A count may be dated at the end of its week, and reported within it.
    early = pl.Series(
        calendar.steps(totals["told"].fill_null(0)) < calendar.steps(totals["tick"].fill_null(0))
    )
    faults = {
        f"no `{keys.time}`; they are left out": rows.filter(tick.is_null()),
        f"no `{keys.count}`; like absent rows, they count as 0": pl.col("no_count"),
    }
    if keys.reported is not None:
        taken = f"they are taken as reported at their `{keys.time}`"
        undated = told.is_null() & tick.is_not_null() & (pl.col("n") > 0)
        faults[f"no `{keys.reported}`; {taken}, which makes delays look short"] = rows.filter(
            undated
        )
        before = (told < tick) & (early | (keys.count is None))
        faults[f"a `{keys.reported}` before their `{keys.time}`; {taken}"] = rows.filter(before)
    found = [
        f"Some rows ({n:,}) have {fault}."
        for fault, count in faults.items()
        if (n := totals.select(count.sum()).item())
    ]
    if keys.id and (n := totals["differs"].sum()):
        found.append(
            f"Some values of {listing(keys.id)} ({n:,}) have rows that differ in time or series, "
            "with no later report to choose between them. Each counts once, at its earliest time. "
            "If they are different cases, add a column to " + option("id") + "."
        )
    return found


def about_future(
    totals: pl.DataFrame, today: int, keys: CountKeys, calendar: Calendar
) -> list[str]:
    later = totals.filter(pl.col("tick") > today)
    if later.is_empty():
        return []
    return [
        f"Some rows ({later['rows'].sum():,}) have a `{keys.time}` after {calendar.show(today)}, "
        f"up to {calendar.show(later['tick'].max())}; they are left out."
    ]


def about_times(
    totals: pl.DataFrame, today: int, keys: CountKeys, calendar: Calendar, *, stated: bool
) -> list[str]:
    """Unless `today` was `stated`, the last row decides where the series end."""
    if totals.is_empty():
        return []
    _refuse_year_and_week(totals["tick"], keys.time, calendar)
    found = _stray(totals, "tick", keys.time, calendar, start=keys.since is None)
    if keys.reported is not None and not stated:
        found += _stray(totals.drop_nulls("told"), "told", keys.reported, calendar, start=False)
    found += _spacing(totals["tick"], keys.time, calendar)
    return found or _silence(totals, today, calendar)


def _silence(totals: pl.DataFrame, today: int, calendar: Calendar) -> list[str]:
    """A feed that stops looks like good news."""
    arrived = totals.select(pl.max_horizontal("tick", "told")).to_series().to_numpy()
    steps, place = np.unique(calendar.steps(arrived), return_inverse=True)
    cases, daily = np.bincount(place, totals["n"].to_numpy()), calendar.per_year > 300
    end = calendar.steps(today + 1)  # a step that has only begun may well be empty
    empty = np.diff(steps, append=end) - 1
    for last in np.flatnonzero(empty >= (5 if daily else 1))[::-1]:
        before = cases[(steps <= steps[last]) & (steps > steps[last] - _ENOUGH_TIMES)]
        usual = np.median(np.pad(before, (_ENOUGH_TIMES - len(before), 0)))
        if usual * empty[last] >= 30 and (usual >= 10 or empty[last] >= calendar.per_year / 2):
            return [
                f"No row came in for {plural(int(empty[last]), calendar.unit)} from "
                f"{calendar.show(calendar.starts(steps[last] + 1))}, after about {usual:,.0f} "
                f"cases a {calendar.unit}. They count as 0; check for missing files or wrong dates."
            ]
    return []


def _refuse_year_and_week(ticks: pl.Series, name: str, calendar: Calendar) -> None:
    years, rest = np.divmod(ticks.unique().to_numpy(), 100)
    if calendar.dated or len(years) < _ENOUGH_TIMES or years.min() == years.max():
        return
    if ((years >= 1900) & (years <= 2200) & (rest >= 1) & (rest <= 53)).all():
        raise DataError(
            f"`{name}` runs from {ticks.min()!s} to {ticks.max()!s} like a year with its week or "
            "month, so each new year would be a long run of zeros; for months pass "
            + option("every", "1mo")
            + ", and for "
            + f"weeks use pl.col({name!r}).cast(pl.String) and pass "
            + option("every", "1w")
        )


def _stray(
    totals: pl.DataFrame, column: str, name: str, calendar: Calendar, *, start: bool
) -> list[str]:
    """A few rows far from the rest would add years of zeros to every series."""
    by_time = totals.group_by(column).agg(pl.sum("rows")).sort(column)
    ticks, rows = by_time[column].to_numpy(), by_time["rows"].to_numpy()
    if len(ticks) < 2:
        return []
    steps, place = np.unique(calendar.steps(ticks), return_inverse=True)
    kept = steps[bulk(steps, np.bincount(place, rows).astype(np.int64), calendar.stride)]
    inside = ticks[(steps[place] >= kept[0]) & (steps[place] <= kept[-1])]
    a_year = 365.25 if calendar.dated else 52.0 * calendar.stride.size
    if ticks[-1] - ticks[-2] > 5 * _SURELY_STRAY * a_year:  # however few the rows
        inside = inside[inside < ticks[-1]]
    ends = [(ticks[-1], inside[-1], "end", "as_of"), (ticks[0], inside[0], "start", "since")]
    found = []
    for stray, nearest, verb, remedy in ends[: 1 + start]:
        message = (
            f"`{name}` has {calendar.show(stray)}, far from the other rows, which {verb} at "
            f"{calendar.show(nearest)}. Every step between would count as 0 cases. Correct it, or "
            "pass " + option(remedy, calendar.show(nearest)) + "."
        )
        if abs(float(stray) - float(nearest)) >= _SURELY_STRAY * a_year:
            raise DataError(message)
        found += [message] * bool(stray != nearest)
    return found


def _spacing(ticks: pl.Series, name: str, calendar: Calendar) -> list[str]:
    """Weekly or monthly counts in shorter steps would be mostly false zeros."""
    times = ticks.unique().sort().to_numpy()
    if len(times) < _ENOUGH_TIMES or calendar.stride.of == "month":
        return []
    spacing = int(np.gcd.reduce(np.diff(times)))
    every: str | int = spacing
    if calendar.dated:
        every = f"{spacing // 7}w" if spacing % 7 == 0 else f"{spacing}d"
        dates = pl.Series(times).cast(pl.Date)
        if dates.dt.day().n_unique() == 1 or (dates == dates.dt.month_end()).all():
            spacing, every = 31, "1mo"
    if spacing == 1 or calendar.stride.size % spacing == 0:
        return []
    return [
        f"The times in `{name}` are spaced by {every}, so steps of {calendar.stride} hold false "
        "zeros or unequal numbers of them; pass " + option("every", every) + "."
    ]


def about_late_series(labels: list[str], n_late: int) -> list[str]:
    if not n_late:
        return []
    return [
        f"Alerts follow a long run of zeros from the start in {n_late:,} series "
        f"({listing(labels, most=3)}). If they only began to report then, pass "
        + option("from_first_row", True)
        + "."
    ]


def about_short_history(n_steps: int, needed: int, unit: str) -> str:
    return (
        f"No {unit} could be judged: that takes {plural(needed, unit)} before it, and the table "
        f"has {n_steps:,} in all. If there were no cases before its first, say when counting began "
        "with " + option("since", ...) + "."
    )


def about_early_peak(totals: Floats, needed: int, unit: str) -> list[str]:
    """A line list that begins with its outbreak has nothing before it to compare with."""
    early, later = totals[:needed], totals[needed:]
    if not len(later) or early.max() < 10 * max(early[0], np.median(later), 2):
        return []
    return [
        f"Cases peak at {early.max():,.0f} within the first {plural(needed, unit)}, which cannot "
        "be judged. If there were none before the table's first, say when counting began with "
        + option("since", ...)
        + "."
    ]
