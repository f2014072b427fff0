"""Dates and times as people write them."""

import re
from datetime import date

import polars as pl

from polars_recur.errors import DataError, listing, warn
from polars_recur.io.reading.options import about_strays, as_text
from polars_recur.io.zones import localised, with_offset
from polars_recur.options import Message, option

DayOfText = dict[str, date]

_MONTHS = (
    *("january", "february", "march", "april", "may", "june"),
    *("july", "august", "september", "october", "november", "december"),
)
_YEAR = "[0-9]{4}|[0-9]{2}"
_YEAR_FIRST = re.compile("(?P<y>[0-9]{4})[-/.](?P<m>[0-9]{1,2})[-/.](?P<d>[0-9]{1,2})")
_ONE_WAY = (
    _YEAR_FIRST,
    re.compile(f"(?P<d>[0-9]{{1,2}})[-/. ]*(?P<m>[A-Za-z]{{3,9}})[-/., ]*(?P<y>{_YEAR})"),
    re.compile(f"(?P<m>[A-Za-z]{{3,9}})[-/. ]+(?P<d>[0-9]{{1,2}})[-/, ]+(?P<y>{_YEAR})"),
)
_ANY_ORDER = re.compile(f"([0-9]{{1,2}})[-/.]([0-9]{{1,2}})[-/.]({_YEAR})")
_STAMP = (
    "^(?i:(mon|tue|wed|thu|fri|sat|sun)[a-z]*,? )?"
    f"(?P<day>[0-9]{{4}}[-/.][0-9]{{1,2}}[-/.][0-9]{{1,2}}|{_ANY_ORDER.pattern}"
    f"|(?i:([0-9]{{1,2}}[-/. ]*)?({'|'.join(month[:3] for month in _MONTHS)})[a-z]*"
    f"[-/., ]*([0-9]{{1,2}}[-/, ]+)?({_YEAR})))"
    r"((T|:|,? +)(?P<hour>[01]?[0-9]|2[0-3]):(?P<minute>[0-5][0-9])"
    r"(:(?P<second>[0-5][0-9]([.,][0-9]+)?))?[ \u202f]?(?P<half>[AaPp][Mm])?"
    r" ?(?P<zone>Z|UTC|GMT|(UTC|GMT)?"
    r"(?P<sign>[+-])(?P<hours>[0-9]{1,2}?):?(?P<minutes>[0-5][0-9])?)?"
    r"(\[[A-Za-z_/]+\]| \([A-Za-z ]+\))?)?$"
)


def read_dates(
    columns: dict[str, pl.Series], order: str | None, zone: str | None = None
) -> dict[str, pl.Series]:
    """The columns that hold dates, as Date, or as Datetime if some time is not midnight."""
    stamps = {name: values.str.extract_groups(_STAMP) for name, values in columns.items()}
    readings = {
        name: found
        for name, stamp in stamps.items()
        if (found := _readings(columns[name], stamp.struct["day"], order))
    }
    shown = {next(iter(found)) for found in readings.values() if len(found) == 1}
    walls = {
        name: _with_times(stamps[name], _choose(name, found, shown))
        for name, found in readings.items()
    }
    zoned = {
        name: with_offset(wall, _offsets(stamps[name]))
        for name, wall in walls.items()
        if wall.dtype == pl.Datetime and stamps[name].struct["zone"].count()
    }
    return walls | localised(zoned, zone)


def from_numbers(values: pl.Series) -> pl.Series:
    """Dates written as 20210315 or as a spreadsheet's day numbers; other numbers are kept."""
    if not values.count() or not (values == values.floor()).all():
        return values
    if values.is_between(19000101, 21001231).all():
        days = values.cast(pl.Int64).cast(pl.String).str.to_date("%Y%m%d", strict=False)
        if days.count() < values.count():
            raise _impossible(values.name, values.filter(days.is_null()).drop_nulls().to_list())
        return days
    # 1982 to 2050. Stata and SAS count from 1960, so their numbers stay below this range.
    if values.is_between(30_000, 55_000).all():
        days = (values - (date(1970, 1, 1) - date(1899, 12, 30)).days).cast(pl.Int32).cast(pl.Date)
        warn(
            f"`{values.name}` was read as a spreadsheet's day numbers, {values.drop_nulls()[0]} "
            f"being {days.drop_nulls()[0]}; pass " + as_text(values.name) + " if they are not dates"
        )
        return days
    return values


def _readings(values: pl.Series, day: pl.Series, order: str | None) -> dict[str, DayOfText]:
    """Each order of day, month and year under which the whole column is dates."""
    strays = values.filter(day.is_null()).drop_nulls()
    if len(strays) > day.count():
        return {}
    texts: list[str] = day.drop_nulls().unique().sort().to_list()
    tried = {
        each: {text: found for text in texts if (found := _day(text, each))}
        for each in _orders(texts, order)
    }
    valid = {each: days for each, days in tried.items() if len(days) == len(texts)}
    if not valid:
        best = max(tried.values(), key=len)
        looks_dated = len(best) >= len(texts) / 2 and any(map(_has_century, best))
        if looks_dated or (order and any(_day(text, "dmy") or _day(text, "mdy") for text in texts)):
            raise _impossible(values.name, [text for text in texts if text not in best])
    elif len(strays):
        warn(
            f"`{values.name}` holds dates but also {listing(strays)}, so it was kept as text; "
            + about_strays(values.name)
        )
        return {}
    return valid


def _orders(texts: list[str], order: str | None) -> list[str]:
    """The orders worth trying."""
    parts = [found.groups() for text in texts if (found := _ANY_ORDER.fullmatch(text))]
    if not parts:
        return ["dmy", "mdy"]
    first, _, last = map(set, zip(*parts, strict=True))
    may_lead = all(len(field) == 2 for field in first | last)
    if order and (order != "ymd" or may_lead):
        return [order]
    # Years vary less than days do.
    return ["dmy", "mdy", "ymd"] if may_lead and len(first) <= len(last) else ["dmy", "mdy"]


def _day(text: str, order: str) -> date | None:
    if found := _ANY_ORDER.fullmatch(text):
        parts = dict(zip(order, found.groups(), strict=True))
    elif found := next(filter(None, (form.fullmatch(text) for form in _ONE_WAY)), None):
        parts = found.groupdict()
    else:
        return None
    year, month = int(parts["y"]), parts["m"].lower()
    if len(parts["y"]) == 2:
        latest = date.today().year + 1
        year = latest - (latest - year) % 100
    named = [number for number, name in enumerate(_MONTHS, 1) if name.startswith(month)]
    try:
        day = date(year, named[0] if named else int(month), int(parts["d"]))
    except ValueError:
        return None
    return day if year >= 1000 else None  # 0021 and 0221 are slips of the hand.


def _has_century(text: str) -> bool:
    return bool(re.search("[0-9]{4}", text))


def _impossible(name: str, values: list[object]) -> DataError:
    return DataError(
        f"`{name}` holds dates, but {listing(values)} cannot be read as the others are; check "
        + option("date_order")
        + ", "
        + about_strays(name)
    )


def _choose(name: str, readings: dict[str, DayOfText], shown: set[str]) -> DayOfText:
    """The one reading, by the column's own evidence or by that of the file's other columns."""
    if len(shown) == 1 and shown <= set(readings):
        readings = {order: readings[order] for order in shown}
    days, *others = readings.values()
    for text, day in days.items():
        for other in others:
            if other[text] != day:
                choices = Message(
                    *(each for order in readings for each in (option("date_order", order), " or "))
                )
                raise DataError(
                    f"the dates in `{name}` read both ways: {text!r} is {day} or {other[text]}; "
                    "pass " + choices + as_text(name) + " if they are not dates"
                )
    _refuse_half_converted(name, days)
    if short := {text: day for text, day in days.items() if not _has_century(text)}:
        first = min(short, key=short.__getitem__)
        warn(
            f"`{name}` has two-digit years, read as {short[first]} (from {first!r}) to "
            f"{max(short.values())}; write the years in full if that is wrong"
        )
    return days


def _refuse_half_converted(name: str, days: DayOfText) -> None:
    """A spreadsheet set to the other order swaps the dates that it can, and leaves the rest."""
    converted = [day for text, day in days.items() if _YEAR_FIRST.fullmatch(text)]
    left = {text: day for text, day in days.items() if _ANY_ORDER.fullmatch(text)}
    if (
        len(left) > 1
        and all(day.day > 12 for day in left.values())
        and all(day.day <= 12 for day in converted)
        and len({day.month for day in converted}) > 1
    ):
        raise DataError(
            f"`{name}` mixes dates such as {converted[0]}, none after the 12th of a month, with "
            f"text such as {next(iter(left))!r}, all after the 12th: a spreadsheet has probably "
            "swapped day and month in the former. Use the original file, or pass " + as_text(name)
        )


def _with_times(stamps: pl.Series, days: DayOfText) -> pl.Series:
    parts = stamps.struct.unnest()
    day = parts["day"].replace_strict(days, default=None, return_dtype=pl.Date)
    hour = pl.col("hour").cast(pl.Int64)
    half = pl.col("half").str.to_lowercase()
    hour = pl.when(half.is_null()).then(hour).otherwise(hour % 12 + 12 * (half == "pm"))
    minutes = hour * 60 + pl.col("minute").cast(pl.Int64)
    seconds = minutes * 60 + pl.col("second").str.replace(",", ".").cast(pl.Float64).fill_null(0)
    if not parts.select((seconds != 0).any()).item():
        return day
    elapsed = (seconds.fill_null(0) * 1e6).round().cast(pl.Int64).cast(pl.Duration("us"))
    return day.cast(pl.Datetime("us")) + parts.select(elapsed).to_series()


def _offsets(stamps: pl.Series) -> pl.Series:
    parts = stamps.struct.unnest()
    if parts["zone"].count() < parts["day"].count():
        raise DataError(
            f"only some times in `{stamps.name}` have a time zone; give one to all or to none, or "
            "pass " + as_text(stamps.name)
        )
    hours, minutes = (pl.col(each).cast(pl.Int64).fill_null(0) for each in ("hours", "minutes"))
    ahead = (hours * 60 + minutes) * pl.when(sign="-").then(-1).otherwise(1)
    return parts.select(
        pl.when(pl.col("day").is_not_null()).then(pl.duration(minutes=ahead))
    ).to_series()
