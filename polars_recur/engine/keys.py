"""The columns that say whose a row is, when it is, and in which cluster."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce
from typing import ClassVar, Literal, TypeAlias, get_args

import numpy as np
import polars as pl

from polars_recur.clock import Stride
from polars_recur.errors import RecurError, check_choice, check_columns
from polars_recur.options import option
from polars_recur.solvers.arrays import Bools, Ints
from polars_recur.values import is_text

Duplicates = Literal["error", "first", "last"]
Id: TypeAlias = str | Sequence[str]

_PLAIN_INTEGERS = (pl.Int8, pl.Int16, pl.Int32, pl.Int64, pl.UInt8, pl.UInt16, pl.UInt32)


@dataclass(frozen=True)
class Keys:
    """How a table's rows are identified."""

    id: tuple[str, ...]  # together they name a subject
    time: str
    stride: Stride
    duplicates: Duplicates
    cluster: str | None = None

    on_grid: ClassVar[bool] = True  # whether a row is a step, so that its spacing can be checked

    @property
    def id_name(self) -> str:
        return "/".join(self.id)

    @property
    def columns(self) -> list[str]:
        """Every block has these, and no verb may change them."""
        cluster = [] if self.cluster is None else [self.cluster]
        return list(dict.fromkeys([*self.id, self.time, *cluster]))

    def check(self, schema: pl.Schema) -> None:
        check_columns(self.columns, schema)
        check_choice("duplicates", self.duplicates, get_args(Duplicates))
        for name, columns in {"id": self.id, "cluster": [self.cluster]}.items():
            if self.time in columns:
                raise RecurError(
                    option(name) + " and " + option("time") + " must be different columns; both "
                    f"are `{self.time}`"
                )


def id_columns(id: Id) -> tuple[str, ...]:
    """The user's `id=`: one column, or several that together name a subject."""
    names = tuple(dict.fromkeys(id)) if isinstance(id, list | tuple) else (id,)
    if not names:
        raise RecurError(option("id") + " is empty; name the column that says whose a row is")
    return names


def labels(ids: pl.DataFrame) -> pl.Series:
    """One value for each row of id columns: the id itself, or text such as `3/b`."""
    if ids.width == 1:
        return ids.to_series()
    parts = pl.all().cast(pl.String).str.replace_many(["\\", "/"], ["\\\\", "\\/"])
    return ids.select(pl.concat_str(parts, separator="/").alias("/".join(ids.columns))).to_series()


def hashed(names: Sequence[str], schema: pl.Schema) -> pl.Expr:
    """A hash of these columns that is the same in every batch."""
    plain = [pl.col(n).cast(pl.String) if is_text(schema[n]) else pl.col(n) for n in names]
    return (plain[0] if len(plain) == 1 else pl.struct(plain)).hash()


def group_starts(keys: pl.DataFrame) -> Ints | None:
    """The first row of each value of the keys, or None if some value's rows are not adjacent."""
    starts = run_starts(keys)
    early = starts[:100_000]  # a table in day order shows itself early
    tried = [starts] if len(early) == len(starts) else [early, starts]
    return starts if all(keys[rows].n_unique() == len(rows) for rows in tried) else None


def run_starts(keys: pl.DataFrame) -> Ints:
    """The rows that differ from the row before."""
    changes = np.flatnonzero(reduce(np.logical_or, map(_changes, keys)))
    return np.append(0, changes + 1)[: len(keys)]


def _changes(column: pl.Series) -> Bools:
    if column.dtype in _PLAIN_INTEGERS and not column.has_nulls():
        values = column.to_numpy()
        return np.asarray(values[1:] != values[:-1])
    return column[1:].ne_missing(column[:-1]).to_numpy()


def numbered(keys: pl.DataFrame) -> Ints:
    """Each row's rank among the distinct rows."""
    first, *others = map(_ranks, keys)
    for ranks in others:
        first = _ranks(pl.Series(first * (int(ranks.max()) + 1) + ranks))
    return first


def _ranks(column: pl.Series) -> Ints:
    if column.dtype in _PLAIN_INTEGERS and not column.has_nulls():
        values = column.to_numpy().astype(np.int64)
        if (span := int(values.max()) - int(values.min())) < 4 * len(column):
            values -= values.min()
            occurs = np.zeros(span + 1, dtype=np.bool_)
            occurs[values] = True
            return np.asarray((occurs.cumsum() - 1).take(values))
    distinct = column.unique().sort()
    return column.replace_strict(distinct, pl.Series(np.arange(len(distinct)))).to_numpy()


def rows_of_runs(starts: Ints, lengths: Ints) -> Ints:
    """The row numbers of these runs, one run after another."""
    rows: Ints = np.repeat(starts - (np.cumsum(lengths) - lengths), lengths)
    rows += np.arange(len(rows))
    return rows
