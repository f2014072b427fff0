"""Checks that the reshapers share, and the way to run them only when a frame is collected."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

import polars as pl

from polars_recur.errors import DataError, RecurError, plural
from polars_recur.options import option


def when_collected(
    source: pl.LazyFrame,
    check: Callable[[pl.DataFrame], pl.DataFrame],
    schema: Mapping[str, pl.DataType],
) -> pl.LazyFrame:
    """Pass the whole of `source` through `check`.

    The result's rows are those that `check` returns and nothing is pushed past it, so no later
    filter, slice or choice of columns can let a bad row through unseen.
    """
    return source.map_batches(
        check,
        schema=dict(schema),
        predicate_pushdown=False,
        projection_pushdown=False,
        slice_pushdown=False,
        streamable=False,
    )


def column_list(keyword: str, names: str | Sequence[str]) -> list[str]:
    """An option that takes one column or several."""
    several: list[Any] = list(dict.fromkeys(names)) if isinstance(names, list | tuple) else [names]
    if not several:
        raise RecurError(option(keyword) + " is empty; name a column")
    return several


def check_new_names(new: Iterable[tuple[str, str]], present: Iterable[str]) -> None:
    """Refuse to overwrite a column. `new` pairs each option with the name that it gives."""
    taken = set(present)
    for keyword, name in new:
        if not isinstance(name, str):
            raise RecurError(
                option(keyword) + f" names a new column, so it must be text; got {name!r}"
            )
        if name in taken:
            raise DataError(
                f"the result would have two columns `{name}`; rename yours, or give the new one "
                "another name with " + option(keyword, ...)
            )
        taken.add(name)


def describe(rows: pl.DataFrame, columns: Iterable[str]) -> str:
    """The first of some rows, as evidence: `child` 7, `start` 3."""
    return ", ".join(f"`{name}` {rows[name][0]}" for name in dict.fromkeys(columns))


def refuse(rows: pl.DataFrame, columns: Iterable[str], rule: str, remedy: str) -> None:
    """Raise if there are any `rows`, which are those that break the rule."""
    if rows.height:
        raise DataError(
            f"{rule}; found {plural(rows.height, 'exception')}, first "
            f"({describe(rows, columns)}); " + remedy
        )


def refuse_nulls(rows: pl.DataFrame, columns: list[str], what: str, remedy: str) -> None:
    """Raise if one of `columns` is null or NaN."""
    absent = pl.any_horizontal(is_absent(name, rows.schema[name]) for name in columns)
    needs = ", ".join(f"`{name}`" for name in dict.fromkeys(columns))
    refuse(rows.filter(absent), columns, f"every {what} needs {needs}", remedy)


def is_absent(name: str, dtype: pl.DataType) -> pl.Expr:
    """Null or NaN."""
    return (pl.col(name).fill_nan(None) if dtype.is_float() else pl.col(name)).is_null()
