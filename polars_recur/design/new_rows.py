"""A table to predict for, read as the fit read its own."""

import numbers
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from datetime import UTC, datetime, time
from decimal import Decimal
from typing import Any

import numpy as np
import polars as pl

from polars_recur.clock import Clock
from polars_recur.design.coding import Coding
from polars_recur.errors import DataError, check_columns, listing
from polars_recur.formula import levels
from polars_recur.io.inputs import Table, as_polars
from polars_recur.io.scans import explained
from polars_recur.solvers.arrays import Bools, Floats
from polars_recur.values import is_text, shown, without_nan


@dataclass(frozen=True)
class NewRows:
    frame: pl.DataFrame  # the complete rows, ready for `Coding.matrix`
    complete: Bools  # [the table's rows]

    @staticmethod
    def of(
        table: Table, coding: Coding, *, clock: Clock | None = None, also: Iterable[str] = ()
    ) -> "NewRows":
        """With a `clock` its time is needed too, and is given the fit's type."""
        source = as_polars(table).lazy()
        needed = [*([] if clock is None else [clock.name]), *coding.formula.covariates, *also]
        check_columns(needed, source.collect_schema())
        rows = source.with_row_index("__recur_row__").select(
            "__recur_row__", *dict.fromkeys(needed)
        )
        with explained():
            frame = pl.DataFrame(map(without_nan, rows.collect()))
        complete = frame.select(pl.all_horizontal(pl.all().is_not_null())).to_series()
        frame = frame.filter(complete)
        if clock is not None:
            frame = frame.with_columns(clock.like(frame[clock.name]))
        for factor in coding.formula.factors:
            if factor.name in coding.levels:
                column = frame[factor.columns[0]]
                frame = frame.with_columns(as_levels(column, coding.levels[factor.name]))
            elif levels.is_categorical(factor, frame.schema):
                raise DataError(
                    f"`{factor.name}` held numbers in the fit, but is text here; cast it"
                )
        return NewRows(frame, complete.to_numpy())

    def spread(self, values: Floats, name: str = "prediction") -> pl.Series:
        """Values of the complete rows among all the table's rows, with null on the others."""
        whole = np.full(len(self.complete), np.nan)
        whole[self.complete] = values
        return pl.Series(name, whole, nan_to_null=True)


def as_levels(column: pl.Series, known: Sequence[Any]) -> pl.Series:
    """Each value as the level that it means, whatever its type. An unseen one is an error."""
    column = column.cast(pl.String) if is_text(column.dtype) or column.dtype == pl.Null else column
    place = {_spelling(level): index for index, level in enumerate(known)}
    distinct = column.unique().drop_nulls().sort()
    if unseen := [value for value in distinct if _spelling(value) not in place]:
        raise DataError(
            f"`{column.name}` has {listing(unseen)}, which the model has not seen; its levels are "
            f"{listing(known, most=20)}"
        )
    places = pl.Series([*(place[_spelling(value)] for value in distinct), None], dtype=pl.Int64)
    found = distinct.search_sorted(column).zip_with(
        column.is_not_null(), pl.Series([len(distinct)])
    )
    return pl.Series(column.name, list(known)).gather(places.gather(found))


def _spelling(value: Any) -> str:
    if isinstance(value, numbers.Real | Decimal):
        return str(int(value)) if value % 1 == 0 else shown(float(value))  # type: ignore[arg-type]
    if isinstance(value, datetime) and value.time() == time():
        return str(value.date())
    if isinstance(value, datetime) and value.tzinfo is not None:
        return str(value.astimezone(UTC))
    return str(value)
