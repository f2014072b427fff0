"""A row for each event: its columns, its rules, and each occasion's count, mean and squares."""

from dataclasses import dataclass
from functools import partial

import numpy as np
import polars as pl

from polars_recur.engine.keys import labels
from polars_recur.engine.stores import Blocks
from polars_recur.errors import DataError, FitError, RecurError, check_columns, listing, plural
from polars_recur.io.reshape.checks import is_absent, refuse, refuse_nulls
from polars_recur.options import option


@dataclass(frozen=True)
class JointColumns:
    """The user's names."""

    severity: str
    id: tuple[str, ...]
    time: str
    group: str | None
    cluster: str | None = None

    @property
    def id_name(self) -> str:
        return "/".join(self.id)

    @property
    def keys(self) -> list[str]:
        names = [*self.id, self.time, self.group, self.cluster]
        return list(dict.fromkeys(name for name in names if name is not None))


def check_schema(schema: pl.Schema, columns: JointColumns) -> None:
    check_columns([columns.severity, *columns.keys], schema)
    names = [columns.severity, *columns.id, columns.time]
    # A cluster or a group may be one of several id columns.
    names += [columns.group] if columns.group is not None and (columns.group,) == columns.id else []
    for name, column in {"group": columns.group, "cluster": columns.cluster}.items():
        if column in (columns.severity, columns.time):
            raise RecurError(
                option(name) + ", " + option("severity") + " and " + option("time") + " must be "
                f"different columns; `{column}` is given twice"
            )
    if len(set(names)) < len(names):
        raise RecurError(
            option("severity")
            + ", "
            + option("id")
            + ", "
            + option("time")
            + " and "
            + option("group")
            + f" must be different columns; got {listing(names)}"
        )
    dtype = schema[columns.severity]
    if not (dtype.is_numeric() or dtype == pl.Null):
        raise DataError(
            f"severity must be a number, but `{columns.severity}` is {dtype}; convert it, with "
            "null for an occasion without events"
        )
    for name in columns.keys:
        if schema[name].is_nested() or schema[name] == pl.Object:
            raise DataError(
                f"`{name}` must hold plain values, but is {schema[name]}; convert it to a number, "
                "a date or text"
            )


def by_occasion(columns: JointColumns, rows: pl.DataFrame) -> pl.DataFrame:
    """The keys of each occasion with rows, and its statistics as a struct under the severity."""
    name, keys = columns.severity, columns.keys
    severity = pl.col(name)
    low, high, count = severity.min(), severity.max(), severity.count()
    statistics = pl.struct(
        rows=pl.len().cast(pl.Int64),
        count=count,
        mean=severity.mean().fill_null(0),
        # Equal values must give exactly 0, whatever the rounding.
        squares=pl.when(low < high).then(severity.var(ddof=0) * count).otherwise(0),
        infinite=low.is_infinite() | high.is_infinite(),
    )
    events = rows.select(*keys, severity.cast(pl.Float64).fill_nan(None))
    return events.group_by(keys, maintain_order=True).agg(statistics.alias(name))


def no_events(evidence: str) -> FitError:
    return FitError(
        f"there are no events: {evidence}, so nothing can be estimated; give each event a row with "
        "its severity"
    )


@dataclass(frozen=True, eq=False)
class _Faults:
    """The occasions that break each rule."""

    n_events: int
    found: list[pl.DataFrame]

    @staticmethod
    def of(columns: JointColumns, table: pl.DataFrame) -> "_Faults":
        field = pl.col(columns.severity).struct.field
        rules = [
            pl.any_horizontal(is_absent(key, table.schema[key]) for key in columns.keys),
            field("infinite"),
            field("rows") > field("count").clip(lower_bound=1),
            *(
                pl.lit(False) if name is None else pl.col(name).n_unique().over(columns.id) > 1
                for name in (columns.group, columns.cluster)
            ),
        ]
        return _Faults(table.select(field("count").sum()).item(), list(map(table.filter, rules)))

    def __add__(self, other: "_Faults") -> "_Faults":
        found = [pl.concat(pair) for pair in zip(self.found, other.found, strict=True)]
        return _Faults(self.n_events + other.n_events, found)


def check_occasions(tables: Blocks[pl.DataFrame], columns: JointColumns) -> None:
    name, keys, faults = columns.severity, columns.keys, tables.sum(partial(_Faults.of, columns))
    if not faults.n_events:
        raise no_events(f"`{name}` is null on every row")
    keyless, infinite, crowded, *torn = faults.found
    if len(keyless):
        rows = keyless[np.repeat(np.arange(len(keyless)), keyless[name].struct.field("rows"))]
        refuse_nulls(rows[keys], keys, "row", "fill them in or remove those rows")
    refuse(infinite.sort(keys), keys, f"`{name}` must be finite", "correct those events")
    refuse(
        crowded.sort(keys),
        keys,
        f"a null `{name}` marks an occasion without events, so it must be that occasion's only row",
        "remove the extra rows; if they are events of unknown severity, fill it in, or remove "
        "the whole occasion and pass " + option("absent", "unobserved"),
    )
    for role, rows in zip(("group", "cluster"), torn, strict=True):
        if len(rows):
            raise _in_two(role, rows.sort(columns.id), columns)


def _in_two(role: str, rows: pl.DataFrame, columns: JointColumns) -> DataError:
    name, ids = getattr(columns, role), labels(rows.select(columns.id))
    return DataError(
        f"a subject belongs to one {role}; found {plural(ids.n_unique(), 'subject')} in two or "
        f"more, first `{columns.id_name}` {ids[0]}, whose `{name}` is "
        f"{listing(rows[name].filter(ids == ids[:1]).unique().sort())}; correct it, or if each "
        f"{role} numbers its own subjects, pass " + option("id", [name, *columns.id])
    )
