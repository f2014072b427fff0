"""Ties by a table of contacts."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import polars as pl

from polars_recur import values
from polars_recur.engine.block import Block
from polars_recur.engine.keys import Keys, labels, rows_of_runs
from polars_recur.engine.stores import Blocks
from polars_recur.errors import DataError, listing, plural
from polars_recur.io.inputs import Table, as_polars
from polars_recur.options import private
from polars_recur.solvers.arrays import Ints
from polars_recur.verbs.exposure.ties import Links, Network

_DATES = ("start", "end")


def contact_table(given: Table, keys: Keys, schema: pl.Schema, *, mutual: bool) -> pl.DataFrame:
    """The user's table, checked, as `subject_0`, ..., `contact_0`, ..., and those that it has of
    `weight`, `start` and `end`."""
    table = pl.DataFrame(map(values.without_nan, as_polars(given).lazy().collect()))
    own, other, day = _roles(table.columns, keys)
    sides = {"subject": own, "contact": other}
    columns = [
        _like_id(table[name], id, schema[id]).alias(f"{side}_{index}")
        for side, names in sides.items()
        for index, (name, id) in enumerate(zip(names, keys.id, strict=True))
    ]
    extra = [name for name in table.columns if name not in (*own, *other)]
    if "weight" in extra:
        columns.append(_weights(table["weight"]))
    if day is not None or set(_DATES) & set(extra):
        columns += _periods(table, day, keys.time, schema[keys.time])
    pairs = pl.DataFrame(columns)
    if mutual:
        pairs = _both_ways(pairs, len(keys.id))
    same = (pl.col(f"subject_{i}") == pl.col(f"contact_{i}") for i in range(len(keys.id)))
    return pairs.filter(~pl.all_horizontal(same))


def _roles(names: list[str], keys: Keys) -> tuple[list[str], list[str], str | None]:
    """The subject's columns, the contact's, and that of a single day."""
    n = len(keys.id)
    day = keys.time if keys.time in names and keys.time not in _DATES else None
    reserved = {"weight", *(_DATES if day is None else [day])} - set(keys.id)
    ids = [name for name in names if name not in reserved]
    if len(ids) != 2 * n:
        raise DataError(
            f"a table of contacts has the subject's id ({listing(keys.id)}) and then the "
            f"contact's, and may have `weight`, and either `{keys.time}` or `start` and `end`; but "
            f"this one has {listing(names, most=12)}. Select and rename its columns"
        )
    own = list(keys.id) if set(keys.id) <= set(ids) else ids[:n]
    return own, [name for name in ids if name not in own], day


def _like_id(column: pl.Series, id: str, dtype: pl.DataType) -> pl.Series:
    if column.has_nulls():
        raise DataError(
            f"a contact needs two subjects, but `{column.name}` is null in the table of contacts; "
            "remove those rows"
        )
    if values.is_text(dtype) and (values.is_text(column.dtype) or column.is_empty()):
        return column.cast(pl.String)
    if column.dtype == dtype or dtype == pl.Null:
        return column
    if column.is_empty() or (dtype.is_numeric() and column.dtype.is_numeric()):
        cast = column.cast(dtype, strict=False)
        if cast.cast(column.dtype, strict=False).eq_missing(column).all():
            return cast
    raise DataError(
        f"the table of contacts must name subjects as `{id}` does, as {dtype}, but its "
        f"`{column.name}` is {column.dtype}; cast one of them"
    )


def _weights(column: pl.Series) -> pl.Series:
    weight = values.numeric(column).cast(pl.Float64)
    if len(wrong := weight.filter((weight < 0).fill_null(True))):
        raise DataError(
            "a contact's `weight` must be 0 or more, but one is "
            f"{'null' if wrong[0] is None else wrong[0]}; correct it"
        )
    return weight


def _periods(
    table: pl.DataFrame, day: str | None, time: str, dtype: pl.DataType
) -> list[pl.Series]:
    """`start` and `end`, in one type to which the table's times can be brought."""
    ends = [
        table.get_column(day or name, default=pl.Series([None] * len(table))) for name in _DATES
    ]
    if day is not None and table[day].has_nulls():
        raise DataError(f"`{day}` is null in the table of contacts; fill it in or remove the rows")
    given = [end for end in ends if end.dtype != pl.Null]
    for end in given:
        is_dated = end.dtype in (pl.Date, pl.Datetime) and dtype in (pl.Date, pl.Datetime)
        zones = {_zone(each) is None for each in (end.dtype, dtype) if each == pl.Datetime}
        if len(zones) > 1 or not (is_dated or (end.dtype.is_numeric() and dtype.is_numeric())):
            raise DataError(
                f"a contact's times must be of the kind of `{time}`, {dtype}, but `{end.name}` is "
                f"{end.dtype}; convert it"
            )
    common: pl.DataType = pl.Float64()
    if dtype.is_temporal():
        by_day = dtype == pl.Date or any(end.dtype == pl.Date for end in given)
        common = pl.Date() if by_day else pl.Datetime("us", _zone(dtype))
    start, end = (_as(each, common).alias(name) for each, name in zip(ends, _DATES, strict=True))
    if (reversed := start > end).any():
        raise DataError(
            f"a contact cannot end before it starts, but one runs from {start.filter(reversed)[0]} "
            f"to {end.filter(reversed)[0]}; correct it"
        )
    return [start, end]


def _zone(dtype: pl.DataType) -> str | None:
    return dtype.time_zone if isinstance(dtype, pl.Datetime) else None


def _as(times: pl.Series, dtype: pl.DataType) -> pl.Series:
    return times.dt.date() if dtype == pl.Date and times.dtype == pl.Datetime else times.cast(dtype)


def _both_ways(pairs: pl.DataFrame, n: int) -> pl.DataFrame:
    """With each pair the other way round too, unless the table lists that for the same times."""
    swap = {f"subject_{i}": f"contact_{i}" for i in range(n)}
    back = pairs.rename(swap | {new: old for old, new in swap.items()})[pairs.columns]
    on = [name for name in pairs.columns if name != "weight"]
    return pl.concat([pairs, back.join(pairs, on, "anti", nulls_equal=True, maintain_order="left")])


def without_subjects(pairs: pl.DataFrame, ids: pl.Series) -> pl.DataFrame:
    own, other = (labels(_side(pairs, side)) for side in ("subject", "contact"))
    gone = ids.cast(own.dtype).implode()
    return pairs.filter(~own.is_in(gone) & ~other.is_in(gone))


class Contacts(Network):
    """The others that a table lists. A *node* numbers a subject of that table, and a *period* a
    stretch of one node's time in which none of its contacts starts or ends."""

    needs_place = False

    def __init__(self, pairs: pl.DataFrame) -> None:
        from scipy.sparse import csr_array

        own, other = (_side(pairs, side) for side in ("subject", "contact"))
        both = pl.concat([own, other])
        self._nodes = both.unique().sort(both.columns).with_row_index("node")
        receiver, sender = np.split(self._numbers(both).to_numpy().astype(np.int64), 2)
        n_nodes = len(self._nodes)

        self._dates = [pairs[name].drop_nulls().unique().sort() for name in _DATES if name in pairs]
        first, beyond = sender << 32, (sender + 1) << 32
        if self._dates:
            first = first + self._ranks(pairs["start"]).fill_null(0).to_numpy()
            last = (self._ranks(pairs["end"]) + 1).fill_null(2**32).to_numpy()
            beyond = (sender << 32) + last
        self._periods = np.unique(np.concatenate([np.arange(n_nodes + 1) << 32, first, beyond]))
        first, beyond = (np.searchsorted(self._periods, each) for each in (first, beyond))
        lengths = beyond - first
        weight = pairs["weight"].to_numpy() if "weight" in pairs else np.ones(len(pairs))
        cells = (np.repeat(receiver, lengths), rows_of_runs(first, lengths))
        shape = (n_nodes, len(self._periods))
        self._matrix = csr_array((np.repeat(weight, lengths), cells), shape=shape)
        if "weight" not in pairs:  # a pair that is listed twice is one contact
            self._matrix.data[:] = 1.0
        self._pairs, self._table = (receiver, sender), pairs

    def _numbers(self, ids: pl.DataFrame) -> pl.Series:
        names = self._nodes.columns[1:]
        ids = pl.DataFrame(column.alias(name) for column, name in zip(ids, names, strict=True))
        ids = ids.cast(self._nodes.drop("node").schema)
        return ids.join(self._nodes, names, "left", maintain_order="left")["node"]

    def _ranks(self, times: pl.Series) -> pl.Series:
        """A number that rises at each start, and just after each end."""
        starts, ends = self._dates
        times = _as(times, starts.dtype)
        rank = starts.search_sorted(times, "right") + ends.search_sorted(times, "left")
        return pl.select(pl.when(times.is_not_null()).then(rank.cast(pl.Int64))).to_series()

    def _nodes_of(self, block: Block) -> pl.Series:
        return self._numbers(block.subjects[list(block.keys.id)]).cast(pl.Int64)

    def places(self, block: Block) -> pl.DataFrame:
        of_subject = self._nodes_of(block)
        keys = of_subject.fill_null(0).to_numpy() << 32
        if self._dates:
            ranks = self._ranks(block.frame[block.keys.time]).to_numpy()
            period = self._period(keys[block.timeline.subject] + ranks)
        else:
            period = self._period(keys)[block.timeline.subject]
        return pl.DataFrame({"node": of_subject.gather(block.timeline.subject), "period": period})

    def _period(self, keys: Ints) -> Ints:
        return np.searchsorted(self._periods, keys, side="right") - 1

    def cautions(self, blocks: Blocks[Block]) -> list[str]:
        return self._unmatched(blocks) + (self._between_times(blocks) if self._dates else [])

    def _between_times(self, blocks: Blocks[Block]) -> list[str]:
        times = pl.concat(blocks.each(_times))
        times = _as(times, self._table["start"].dtype).unique().sort()
        closed = self._table.drop_nulls(_DATES)
        before = times.search_sorted(closed["start"], "left")
        is_empty = before == times.search_sorted(closed["end"], "right")
        lost = closed.filter(is_empty & (before > 0) & (before < len(times)))
        if lost.is_empty():
            return []
        return [
            f"{plural(len(lost), 'contact')} fall{'s' * (len(lost) == 1)} between the table's "
            f"times, first at {lost['start'].min()!s}, where there are no values to count; give "
            "a contact the time of the step that it belongs to"
        ]

    def _unmatched(self, blocks: Blocks[Block]) -> list[str]:
        found = np.zeros(len(self._nodes), dtype=np.bool_)
        for nodes in blocks.each(self._nodes_of):
            found[nodes.drop_nulls().to_numpy()] = True
        if found.all() or (found[self._pairs[0]] & found[self._pairs[1]]).any():
            return []
        absent = self._nodes.filter(~found).drop("node").row(0)
        return [
            "no pair in the table of contacts has both its subjects in the table, so nobody is "
            "exposed; check how it spells ids such as " + private(listing(absent))
        ]

    def receiving(self, rows: pl.DataFrame) -> pl.DataFrame:
        return rows[["node"]]

    def links(self, receivers: pl.DataFrame, senders: pl.DataFrame) -> Links:
        matrix = self._matrix[receivers["node"].to_numpy()][:, senders["period"].to_numpy()]

        def of(some: slice) -> Any:
            return matrix[some]

        return Links(of, matrix.nnz / len(receivers))


def _side(pairs: pl.DataFrame, side: str) -> pl.DataFrame:
    names: Sequence[str] = [name for name in pairs.columns if name.startswith(side)]
    return pairs.select(pl.col(name).alias(name.replace(side, "id")) for name in names)


def _times(block: Block) -> pl.Series:
    return block.frame[block.keys.time].unique()
