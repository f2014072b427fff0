"""A frame's rows as narrow records of one size, which are quick to put in any order and to store.

A flag takes a bit, a whole number the least width that has sufficed so far, and short text a code.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import polars as pl

from polars_recur.engine.disk import narrow
from polars_recur.io.scratch import Bytes
from polars_recur.solvers.arrays import Numbers

# Coded text stays in memory. Beyond either limit, a column is stored as it is.
_LONGEST_CODED = 64
_MOST_CODES = 2_000_000


@dataclass(frozen=True)
class _Field:
    name: str
    dtype: pl.DataType
    physical: np.dtype[Any]
    stored: np.dtype[Any]
    has_nulls: bool


@dataclass(frozen=True)
class Layout:
    """How the rows of some frames were made into records."""

    columns: tuple[str, ...]
    fields: tuple[_Field, ...]

    @cached_property
    def loose(self) -> list[str]:
        """The columns that records cannot hold, such as lists and long text."""
        held = {field.name for field in self.fields}
        return [name for name in self.columns if name not in held]

    @cached_property
    def record(self) -> np.dtype[Any]:
        """The fields that are wider than a bit, and then the bytes for all the bits."""
        wide = [field.stored for field in self.fields if field.stored != np.bool_]
        n_bits = len(self.fields) - len(wide) + sum(field.has_nulls for field in self.fields)
        return np.dtype([("", each) for each in [*wide, *[np.uint8] * max(1, -(-n_bits // 8))]])


class Recorder:
    """A layout only ever widens, so that the frames of one table share a few.

    Threads may use it at once: at worst one forgets what another has learnt.
    """

    def __init__(self) -> None:
        self._widths: dict[str, int] = {}
        self._nullable: set[str] = set()
        self._uncoded: set[str] = set()
        self._codes = pl.Series(dtype=pl.Categorical(pl.Categories.random()))  # keeps them alive
        self._likes: dict[tuple[str, pl.DataType], pl.Series] = {}

    def records(self, frame: pl.DataFrame) -> tuple[Layout, Bytes]:
        """The layout, and [rows, bytes]."""
        fields: list[_Field] = []
        wide: list[Numbers] = []
        bits: list[Numbers] = []
        for name, dtype in frame.schema.items():
            if (column := self._as_codes(frame[name])) is None:
                continue
            self._likes[name, dtype] = column.clear()
            values, nulls = narrow.as_numbers(column)
            width = self._widths[name] = max(narrow.least_width(values), self._widths.get(name, 0))
            stored = values.dtype if width == narrow.AS_IT_IS else narrow.WIDTHS[width]
            (wide if width else bits).append(values if width else values != 0)
            if has_nulls := nulls is not None or name in self._nullable:
                self._nullable.add(name)
                bits.append(np.zeros(len(frame), np.bool_) if nulls is None else nulls)
            fields.append(_Field(name, dtype, values.dtype, stored, has_nulls))
        layout = Layout(tuple(frame.columns), tuple(fields))
        records = np.zeros(len(frame), layout.record)
        for slot, values in zip(layout.record.names or (), [*wide, *_bytes(bits)], strict=False):
            records[slot] = values
        return layout, records.view(np.uint8).reshape(len(frame), layout.record.itemsize)

    def frame(self, layout: Layout, content: Bytes, loose: Sequence[pl.Series]) -> pl.DataFrame:
        records = content.view(layout.record)
        slots = [records[slot] for slot in layout.record.names or ()]
        n_wide = sum(field.stored != np.bool_ for field in layout.fields)
        wide, bits = iter(slots[:n_wide]), _bits(slots[n_wide:])
        columns = {column.name: column for column in loose}
        for field in layout.fields:
            values = next(bits if field.stored == np.bool_ else wide).astype(field.physical)
            like = self._likes[field.name, field.dtype]
            column = narrow.from_numbers(like, values, next(bits) if field.has_nulls else None)
            columns[field.name] = column.cast(pl.String) if field.dtype == pl.String else column
        return pl.DataFrame({name: columns[name] for name in layout.columns})

    def _as_codes(self, column: pl.Series) -> pl.Series | None:
        if narrow.is_plain(column) or column.dtype == pl.Categorical:
            return column
        if column.dtype != pl.String or column.name in self._uncoded:
            return None
        if (column.str.len_bytes() > _LONGEST_CODED).any():
            self._uncoded.add(column.name)
            return None
        coded = column.cast(self._codes.dtype)
        if (coded.to_physical() > _MOST_CODES).any():
            self._uncoded.add(column.name)
        return coded


def _bytes(bits: Sequence[Numbers]) -> Iterator[Numbers]:
    for first in range(0, len(bits), 8):
        byte = np.zeros(len(bits[0]), np.uint8)
        for bit in reversed(bits[first : first + 8]):
            byte += byte
            byte += bit.view(np.uint8)
        yield byte


def _bits(slots: Sequence[Numbers]) -> Iterator[Numbers]:
    for slot in slots:
        byte = slot.copy()
        yield from ((byte & (1 << place)) != 0 for place in range(8))
