"""Diaries with one column per day."""

import re
from collections.abc import Iterable, Mapping, Sequence
from datetime import date
from typing import Literal, Required, TypeAlias, TypedDict, Unpack, overload

import polars as pl

from polars_recur.docstrings import documented
from polars_recur.errors import (
    DataError,
    RecurError,
    check_choice,
    check_columns,
    listing,
    suggestion,
)
from polars_recur.io.inputs import ArrowStream, Table, as_polars
from polars_recur.io.reading.dates import read_dates
from polars_recur.io.reshape.checks import (
    check_new_names,
    column_list,
    refuse,
    refuse_nulls,
    when_collected,
)
from polars_recur.values import is_text

Time: TypeAlias = int | date


class _WideKeywords(TypedDict, total=False):
    id: Required[str | Sequence[str]]
    prefixes: Required[str | Iterable[str] | Mapping[str, str]]
    time: str
    date_order: Literal["dmy", "mdy", "ymd"] | None


@overload
def from_wide(frame: pl.LazyFrame, **options: Unpack[_WideKeywords]) -> pl.LazyFrame: ...
@overload
def from_wide(frame: ArrowStream, **options: Unpack[_WideKeywords]) -> pl.DataFrame: ...
@documented
def from_wide(
    frame: Table,
    *,
    id: str | Sequence[str],
    prefixes: str | Iterable[str] | Mapping[str, str],
    time: str = "time",
    date_order: Literal["dmy", "mdy", "ymd"] | None = None,
) -> pl.DataFrame | pl.LazyFrame:
    """Turn a row per subject, with a column per day, into a row per subject and day.

    A day's column is named by a prefix and then a whole number or a date: `ill1`, `ill_01` or
    `ill 2021-03-15`. Other columns are repeated on every day. An empty cell stays null.
    A LazyFrame gives a LazyFrame, which reads and checks nothing until it is collected.

    Parameters
    ----------
    frame
        A table with a row for each subject.
    prefixes
        One for each variable, which takes its name. To name it otherwise, map the name to the
        prefix: `{"ill": "day"}`, or `{"ill": ""}` for columns named by the time alone.
    time
        The name of the new column.
    date_order
        The order of day, month and year in names such as `03/04/2021`.

    Returns
    -------
    DataFrame or LazyFrame
        The id, the time, a column for each prefix, and the other columns.

    Examples
    --------
    >>> diary = pl.DataFrame({"child": ["A"], "ill_1": [0], "ill_2": [1], "ill_10": [None]})
    >>> from_wide(diary, id="child", prefixes="ill").rows()
    [('A', 1, 0), ('A', 2, 1), ('A', 10, None)]
    """
    table = as_polars(frame)
    schema = table.collect_schema()
    ids = column_list("id", id)
    check_columns(ids, schema)
    check_choice("date_order", date_order, ["dmy", "mdy", "ymd", None])
    others = [name for name in schema if name not in ids]
    variables = _assign(others, _named(prefixes), date_order)
    daily = {column for days in variables.values() for column in days.values()}
    kept = [name for name in schema if name not in daily]
    check_new_names([("time", time), *(("prefixes", name) for name in variables)], kept)
    times = _times(variables)
    dtypes = {name: _common_type(days.values(), schema) for name, days in variables.items()}

    def checked(rows: pl.DataFrame) -> pl.DataFrame:
        refuse_nulls(rows, ids, "row", "fill it in or remove those rows")
        repeats = rows.filter(~pl.struct(ids).is_first_distinct())
        refuse(repeats, ids, "a wide diary has one row a subject", "combine or remove the repeats")
        for name, days in variables.items():
            _refuse_stray_text(rows.select(days.values()), dtypes[name])
        return rows

    def across_days(name: str) -> pl.Expr:
        days, dtype = variables[name], dtypes[name]
        cells = (_cell(days.get(day), schema, dtype) for day in times)
        return pl.concat_list(cells).alias(name)

    all_times = pl.lit(pl.Series(time, [times]))
    steps = (
        when_collected(table.lazy(), checked, schema)
        .select(*kept, *map(across_days, variables))
        .with_columns(all_times.first())
        .explode(time, *variables)
        .select(*kept, time, *variables)
    )
    return steps if isinstance(table, pl.LazyFrame) else steps.collect()


def _named(prefixes: str | Iterable[str] | Mapping[str, str]) -> dict[str, str]:
    if isinstance(prefixes, Mapping):
        pairs = list(prefixes.items())
    else:
        several = isinstance(prefixes, Iterable) and not isinstance(prefixes, str)
        pairs = [(str(each).rstrip("_.- "), each) for each in (prefixes if several else [prefixes])]
    if not pairs or not all(name and isinstance(prefix, str) for name, prefix in pairs):
        raise RecurError(
            '`prefixes` must name each variable, as in "ill", ["ill", "fever"] or {"ill": ""}; '
            f"got {prefixes!r}"
        )
    return dict(pairs)


def _assign(
    columns: list[str], prefixes: dict[str, str], date_order: str | None
) -> dict[str, dict[Time, str]]:
    """Each variable's column for each time. The longer prefix has first pick: ill2_1 is ill2's."""
    variables = {}
    for name, prefix in sorted(prefixes.items(), key=lambda pair: -len(pair[1])):
        variables[name] = _days(columns, prefix, date_order)
        columns = [column for column in columns if column not in variables[name].values()]
    return {name: variables[name] for name in prefixes}


def _days(columns: list[str], prefix: str, date_order: str | None) -> dict[Time, str]:
    # A hyphen after a letter joins; anywhere else it is a minus sign, as in ill_-1.
    form = re.compile(rf"{re.escape(prefix)}(?:(?<=[^\W\d_])-|[_. ]*)(-?[0-9].*)", re.IGNORECASE)
    ends = {column: found[1] for column in columns if (found := form.fullmatch(column))}
    if not ends:
        stems = dict.fromkeys(re.sub(r"[-_. ]*[0-9].*", "", column) for column in columns)
        raise DataError(
            f"no column is named {prefix!r} and then a number or a date; "
            f"{suggestion(prefix, stems)}"
        )
    days: dict[Time, str] = {}
    for column, day in zip(ends, _read_times(ends, date_order), strict=True):
        if day in days:
            raise DataError(f"`{days[day]}` and `{column}` are both time {day}; keep one of them")
        days[day] = column
    return days


def _read_times(ends: dict[str, str], date_order: str | None) -> list[Time]:
    odd = [column for column, end in ends.items() if not re.fullmatch(r"-?[0-9]{1,7}", end)]
    if not odd:
        return [int(end) for end in ends.values()]
    texts = pl.Series("the column names", list(ends.values()))
    dashed = texts.str.replace("^([0-9]{4})_?([0-9]{2})_?([0-9]{2})$", "$1-$2-$3")
    dates = read_dates({texts.name: dashed}, date_order).get(texts.name)
    if dates is None or dates.dtype != pl.Date:
        raise DataError(
            f"the days' columns must all end in a whole number or all in a date, but there is "
            f"{listing(odd)}; rename or drop what is not a day"
        )
    return dates.to_list()


def _times(variables: dict[str, dict[Time, str]]) -> list[Time]:
    times = {day for days in variables.values() for day in days}
    if len({type(day) for day in times}) > 1:
        raise DataError("some prefixes are followed by numbers and some by dates; use one kind")
    return sorted(times)


def _common_type(columns: Iterable[str], schema: pl.Schema) -> pl.DataType:
    """Text gives way to other types, because a file's empty column is read as text."""
    dtypes = {schema[column] for column in columns} - {pl.Null()}
    typed = {dtype for dtype in dtypes if not is_text(dtype)}
    if len(typed or dtypes) == 1:
        return (typed or dtypes).pop()
    if not typed:
        return pl.String()
    if not all(dtype.is_numeric() or dtype == pl.Boolean for dtype in typed):
        raise DataError(
            f"a variable has one type, but {listing(columns, most=3)} are "
            f"{listing(sorted(map(str, typed)))}; cast them to one"
        )
    return (
        pl.Int64()
        if all(each.is_integer() or each == pl.Boolean for each in typed)
        else pl.Float64()
    )


def _cell(column: str | None, schema: pl.Schema, dtype: pl.DataType) -> pl.Expr:
    is_empty = column is None or (is_text(schema[column]) and not is_text(dtype))
    return pl.lit(None, dtype) if column is None or is_empty else pl.col(column).cast(dtype)


def _refuse_stray_text(days: pl.DataFrame, dtype: pl.DataType) -> None:
    for values in days:
        if is_text(values.dtype) and not is_text(dtype) and values.count():
            raise DataError(
                f"`{values.name}` holds text, {listing(values.drop_nulls().unique().sort())}, "
                f"where other days hold {dtype}; recode it, to null where it means not observed"
            )
