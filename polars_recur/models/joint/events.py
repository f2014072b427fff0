"""From a row per event to each subject's count, mean and sum of squares at each occasion."""

from dataclasses import dataclass
from typing import Literal, TypeAlias

import numpy as np
import polars as pl

from polars_recur.engine.keys import labels, numbered
from polars_recur.errors import DataError, FitError, RecurError, check_columns, listing, plural
from polars_recur.formula.factors import Factor
from polars_recur.formula.levels import MOST_LEVELS, settle
from polars_recur.io.inputs import Table, as_polars
from polars_recur.io.reshape.checks import is_absent, refuse, refuse_nulls
from polars_recur.options import option
from polars_recur.solvers.arrays import Ints
from polars_recur.solvers.joint.occasions import Occasions
from polars_recur.values import shown

Absent: TypeAlias = Literal["zero", "unobserved"]

MOST_CELLS = 2000  # the information matrix is dense in the cells
_ONLY_GROUP = "all"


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


@dataclass(frozen=True, eq=False)
class EventTable:
    """A table of events, reduced to what the model needs."""

    columns: JointColumns
    groups: pl.Series  # in order, and in the input's type
    times: pl.Series
    occasions: Occasions
    n_rows: int
    absent: Absent | None
    n_absent: int  # pairs of a subject and an occasion that have no row

    def cells(self) -> pl.DataFrame:
        """`group` and `time`, in the order of a flattened [groups, occasions] array."""
        groups, times = self.groups.to_frame("group"), self.times.to_frame("time")
        return groups.join(times, how="cross", maintain_order="left_right")

    def labels(self) -> list[str]:
        """Each cell in a few characters: `drug,3`."""
        if self.columns.group is None:
            return [shown(time) for time in self.times]
        return [f"{shown(group)},{shown(time)}" for group in self.groups for time in self.times]


def summarise(frame: Table, columns: JointColumns, absent: Absent | None) -> EventTable:
    rows = as_polars(frame).lazy()
    _check_schema(rows.collect_schema(), columns)
    table = _aggregate(rows, columns)
    group = pl.repeat(_ONLY_GROUP, len(table), eager=True)
    groups, group_of = _positions(group if columns.group is None else table[columns.group])
    times, occasion = _positions(table[columns.time])
    subject = _subjects(table, columns)
    n_subjects = int(subject.max()) + 1
    _check_size(groups, times, columns)
    for levels in (groups, times):
        if levels.dtype == pl.String and 1 < len(levels) <= MOST_LEVELS:
            # For its warnings of blank levels, and of levels that differ only by case or spaces.
            settle(Factor(levels.name, (levels.name,), forced_categorical=True), levels)

    membership = _of_subjects(table, columns, "group", subject, group_of)
    cluster = subject if columns.cluster is None else _positions(table[columns.cluster])[1]
    unit = _of_subjects(table, columns, "cluster", subject, cluster)
    shape = n_subjects, len(times)
    has_row, count, mean = (np.zeros(shape, dtype=kind) for kind in (bool, np.int64, np.float64))
    numbers = table[columns.severity].struct.unnest()
    has_row[subject, occasion] = True
    count[subject, occasion] = numbers["count"].to_numpy()
    mean[subject, occasion] = numbers["mean"].to_numpy()
    squares = np.bincount(subject, numbers["squares"].to_numpy()).astype(np.float64)

    n_absent = has_row.size - len(table)
    if n_absent and absent is None:
        who, when = (int(each) for each in np.unravel_index(has_row.argmin(), shape))
        id = labels(table[int(np.argmax(subject == who))].select(columns.id)).item()
        raise DataError(
            f"every subject needs a row at every occasion; found {plural(n_absent, 'exception')}, "
            f"first (`{columns.id_name}` {id}, `{columns.time}` {times[when]}); pass "
            + option("absent", "zero")
            + " if no row means no events, or "
            + option("absent", "unobserved")
            + " if it means that the subject was not seen"
        )
    order = np.lexsort([unit, membership])
    observed = has_row[order] | (absent == "zero")
    occasions = Occasions(
        membership[order], observed, count[order], mean[order], squares[order], unit[order]
    )
    return EventTable(
        columns, groups, times, occasions, int(numbers["rows"].sum()), absent, n_absent
    )


def _check_schema(schema: pl.Schema, columns: JointColumns) -> None:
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


def _aggregate(rows: pl.LazyFrame, columns: JointColumns) -> pl.DataFrame:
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
    table = (
        rows.select(*keys, severity.cast(pl.Float64).fill_nan(None))
        .group_by(keys)
        .agg(statistics.alias(name))
        .collect()
    )
    field = severity.struct.field
    if not table[name].struct.field("count").sum():
        evidence = f"`{name}` is null on every row" if len(table) else "the table has no rows"
        raise FitError(
            f"there are no events: {evidence}, so nothing can be estimated; give each event a row "
            "with its severity"
        )
    keyless = pl.any_horizontal(is_absent(key, table.schema[key]) for key in keys)
    if table.select(keyless.any()).item():
        wrong = rows.select(keys).filter(keyless).collect()
        refuse_nulls(wrong, keys, "row", "fill them in or remove those rows")
    refuse(
        table.filter(field("infinite")).sort(keys),
        keys,
        f"`{name}` must be finite",
        "correct those events",
    )
    refuse(
        table.filter(field("rows") > field("count").clip(lower_bound=1)).sort(keys),
        keys,
        f"a null `{name}` marks an occasion without events, so it must be that occasion's only row",
        "remove the extra rows; if they are events of unknown severity, fill it in, or remove "
        "the whole occasion and pass " + option("absent", "unobserved"),
    )
    return table


def _positions(column: pl.Series) -> tuple[pl.Series, Ints]:
    """A column's distinct values, sorted or as an Enum lists them, and each row's among them."""
    levels = column.unique().sort()
    codes = column.cast(pl.String) if column.dtype == pl.Categorical else column
    return levels, codes.rank("dense").cast(pl.Int64).to_numpy() - 1


def _check_size(groups: pl.Series, times: pl.Series, columns: JointColumns) -> None:
    if len(groups) * len(times) > MOST_CELLS:
        raise DataError(
            f"the model has a mean for each group at each occasion, {MOST_CELLS:,} at most, but "
            f"there are {plural(len(groups), 'group')} and {plural(len(times), 'value')} of "
            f"`{columns.time}`; gather times into occasions, such as months, or merge groups"
        )


def _subjects(table: pl.DataFrame, columns: JointColumns) -> Ints:
    return numbered(pl.DataFrame([_positions(table[name])[1] for name in columns.id]))


def _of_subjects(
    table: pl.DataFrame, columns: JointColumns, role: str, subject: Ints, number: Ints
) -> Ints:
    """Each subject's number of group or cluster, from that of each row."""
    own = np.zeros(subject.max() + 1, dtype=np.int64)
    own[subject] = number
    if not len(torn := np.unique(subject[own[subject] != number])):
        return own
    name, rows = getattr(columns, role), table.filter(pl.Series(subject == torn[0]))
    raise DataError(
        f"a subject belongs to one {role}; found {plural(len(torn), 'subject')} in two or more, "
        f"first `{columns.id_name}` {labels(rows.select(columns.id))[0]}, whose `{name}` is "
        f"{listing(rows[name].unique().sort())}; correct it, or if each {role} numbers its own "
        "subjects, pass " + option("id", [name, *columns.id])
    )
