"""Bring a batch into the store's columns, types and spellings."""

from collections.abc import Callable, Collection, Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import polars as pl

from polars_recur.errors import DataError, RecurError, listing, warn
from polars_recur.io.inputs import Table, as_polars
from polars_recur.monitor.rows import casts, labels
from polars_recur.monitor.rows.columns import RawColumns
from polars_recur.monitor.storage import types
from polars_recur.monitor.storage.database import Database
from polars_recur.values import is_text, without_nan


def frame_of(table: Table) -> pl.DataFrame:
    source = as_polars(table)
    return source.collect() if isinstance(source, pl.LazyFrame) else source


@dataclass(frozen=True)
class Intake:
    db: Database
    columns: RawColumns
    ids: Collection[str]
    labels: Collection[str]  # whose values name something: the ids, groups and levels
    fixed: Collection[str]  # whose type widens only to a longer integer: all else is a mistake
    on_wall: Collection[str]  # times that count days, and so go by the clock on the wall
    made: Collection[str]  # what the monitor computes itself
    known: Callable[[str, pl.Series], pl.Series]  # stored labels; enough to judge those given

    def conformed(self, batch: pl.DataFrame) -> tuple[pl.DataFrame, RawColumns]:
        """The batch in all of the store's columns, and what those must become to hold it."""
        schema = self.columns.schema
        extra = {name: dtype for name, dtype in batch.schema.items() if name not in schema}
        self._check_names(batch, extra)
        types.check_storable(extra)
        absent = pl.Series(dtype=pl.Null).clear(len(batch))
        found = {n: self.column(n, batch[n] if n in batch.schema else absent) for n in schema}
        found |= {name: without_nan(types.nameless(batch[name])) for name in extra}
        changed = {n: column.dtype for n, column in found.items() if column.dtype != schema.get(n)}
        return pl.DataFrame(found), self.columns.with_types(changed) if changed else self.columns

    def column(self, name: str, given: pl.Series) -> pl.Series:
        """In the stored type, or a wider one."""
        dtype = self.columns.schema[name]
        is_spelt = name in self.labels and is_text(dtype)
        if given.dtype == dtype and not is_spelt and not dtype.is_float():
            return given
        given = without_nan(types.nameless(given))
        if given.null_count() == len(given):
            return pl.Series(dtype=dtype).clear(len(given))
        if given.dtype == dtype and not is_spelt:
            return given
        if name in self.ids:
            labels.check_ids(name, given)
        if name in self.on_wall:
            given = casts.by_wall_clock(given, dtype)
        column = casts.in_family(name, given, dtype)
        if column is None:
            return self._of_another_family(name, given)
        if is_spelt:
            known = self.known(name, column).cast(pl.String)
            column = labels.respelled(name, column, known, were_numbers=not is_text(given.dtype))
        cast, lost = casts.exactly(column, dtype)
        if len(lost):
            wider = casts.wider(dtype, given.dtype, lost)
            if wider.is_integer() or not (
                name in self.fixed or (name in self.ids and wider.is_float())
            ):
                cast, lost = casts.exactly(column, wider)
        if len(lost):
            casts.refuse_values(name, lost, dtype)
        return cast

    def keys(self, given: pl.DataFrame) -> pl.DataFrame:
        """Values to look for. Rows with one that the store could not hold are left out."""
        found = {}
        for name in given.columns:
            dtype, column = self.columns.schema[name], given[name]
            if dtype.is_integer() and is_text(column.dtype):
                column = labels.plain(column.cast(pl.String))
            else:
                column = self.column(name, column)
            found[name] = column.cast(pl.String if is_text(dtype) else column.dtype).cast(
                dtype, strict=False
            )
        return pl.DataFrame(found).drop_nulls()

    def times(self, name: str, given: Any) -> pl.Series:
        """One time or several, which may be written as text."""
        dtype = self.columns.schema[name]
        try:
            listed = list(given) if _is_several(given) else [given]
            times = given if isinstance(given, pl.Series) else pl.Series(listed)
            if times.dtype == pl.String:
                times = _times_in(times, dtype)
        except (TypeError, pl.exceptions.PolarsError) as error:
            raise RecurError(
                f"{given!r} is no time like those in `{name}`, such as 2021-03-25 or 12"
            ) from error
        return self.keys(times.to_frame(name)).to_series()

    def id_keys(self, ids: Any) -> pl.DataFrame:
        """One id or several. An id of several columns is a tuple, a mapping or a table's row."""
        names = list(self.ids)
        if not isinstance(ids, pl.Series) and hasattr(ids, "columns"):
            table = frame_of(ids)
        else:
            table = _id_table(ids, names)
        if lacks := [name for name in names if name not in table.schema]:
            raise DataError(f"an id is {listing(names)}, but these lack {listing(lacks)}; add it")
        return self.keys(table[names])

    def _check_names(self, batch: pl.DataFrame, extra: Collection[str]) -> None:
        expected = [name for name in self.columns.schema if name not in self.columns.added]
        if lacks := [name for name in expected if name not in batch.schema]:
            also = f" and also has {listing(extra)}" if extra else ""
            raise DataError(
                f"a batch must have the store's columns, but this one lacks {listing(lacks)}{also};"
                " rename them, or add them with no values"
            )
        if made := [name for name in extra if name in self.made]:
            raise DataError(
                f"the monitor computes {listing(made)} itself, but this batch has them; drop them"
            )

    def _of_another_family(self, name: str, given: pl.Series) -> pl.Series:
        dtype, table = self.columns.schema[name], self.columns.table
        if name in self.ids and dtype.is_integer() and is_text(given.dtype):
            known = self.known(name, given).cast(pl.String)
            warn(f"`{name}` held whole numbers, but now has other ids, so it becomes text")
            return labels.respelled(name, given.cast(pl.String), known, were_numbers=False)
        if name in self.fixed or self.db.count(table, f"{table.quoted(name)} IS NOT NULL"):
            casts.refuse_family(name, given, dtype)
        types.check_storable({name: given.dtype})
        return given  # the column has had no value so far, so its type meant nothing


def _times_in(text: pl.Series, dtype: pl.DataType) -> pl.Series:
    if dtype.is_numeric():
        return text.cast(pl.Float64).cast(pl.Int64)
    if is_text(dtype):
        return text
    if not text.str.contains(r"^\d{4}-").all():  # 03/04/2021 could be either
        raise TypeError
    return text.str.to_datetime()


def _is_several(value: Any) -> bool:
    return isinstance(value, Iterable) and not isinstance(value, str | bytes)


def _id_table(ids: Any, names: list[str]) -> pl.DataFrame:
    if isinstance(ids, pl.Series) and len(names) == 1:
        return ids.to_frame(names[0])
    listed = list(ids) if _is_several(ids) and not isinstance(ids, Mapping) else [ids]
    if len(names) > 1 and isinstance(ids, tuple) and not any(map(_is_several, listed)):
        listed = [ids]
    rows = [
        [each[name] for name in names if name in each]
        if isinstance(each, Mapping)
        else (list(each) if _is_several(each) else [each])
        for each in listed
    ]
    if wrong := [row for row in rows if len(row) != len(names)]:
        raise RecurError(
            f"an id has a value for each of {listing(names)}, but got {listing(wrong[0])}"
        )
    try:
        return pl.DataFrame({name: [row[i] for row in rows] for i, name in enumerate(names)})
    except (TypeError, OverflowError) as error:
        raise RecurError(f"`ids` must all be of one type; got {listing(listed)}") from error
