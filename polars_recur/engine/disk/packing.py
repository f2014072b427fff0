"""Any item as few bytes, with nothing lost: flags as bits, runs once, and narrow whole numbers.

The bytes are a pickle. They are for this package's own temporary use, never for saving.
"""

import io
import pickle
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import polars as pl

from polars_recur.engine.disk import narrow
from polars_recur.engine.keys import run_starts
from polars_recur.io.scratch import Bytes
from polars_recur.solvers.arrays import Ints, Numbers

_LEAST_VALUES = 2048  # fewer are not worth the time
_LEAST_RUN = 4  # on average
_MOST_LEVELS = 256  # among the first values, for text to be worth coding


@dataclass(frozen=True)
class Packed:
    """A pickle, and the arrays that it refers to. Those that stay as they were are not copied."""

    parts: Sequence[memoryview]

    @staticmethod
    def of(item: Any) -> "Packed":
        arrays: list[pickle.PickleBuffer] = []
        rest = io.BytesIO()
        _Packer(rest, protocol=5, buffer_callback=arrays.append).dump(item)
        return Packed([rest.getbuffer(), *(array.raw() for array in arrays)])

    def __len__(self) -> int:
        return sum(map(len, self.parts))

    def unpack(self) -> Any:
        return pickle.loads(self.parts[0], buffers=self.parts[1:])


class _Packer(pickle.Pickler):
    """Each rule gives smaller arrays, which meet the rules in their turn."""

    def reducer_override(self, item: Any) -> Any:
        if type(item) is np.ndarray and item.size >= _LEAST_VALUES:
            return _of_array(item)
        if type(item) is pl.Series and len(item) >= _LEAST_VALUES:
            return _of_column(item)
        if type(item) is pl.DataFrame and item.width and item.height >= _LEAST_VALUES:
            return pl.DataFrame, (item.to_dict(),)
        return NotImplemented


def _of_array(array: Numbers) -> Any:
    is_usual = array.dtype.kind in "biuf" and array.dtype.isnative and array.itemsize <= 8
    if not (is_usual and array.flags.c_contiguous):
        return NotImplemented
    if array.ndim > 1:
        return np.reshape, (array.ravel(), array.shape)
    if (width := narrow.least_width(array)) == 0:
        return _from_bits, (
            np.packbits(array if array.itemsize == 1 else array != 0),
            len(array),
            array.dtype,
        )
    if (starts := _few_runs(narrow.bits_of(array))) is not None:
        return np.repeat, (array[starts], np.diff(starts, append=len(array)))
    if array.dtype.kind in "iu" and array.itemsize >= 4 and _rises_gently(array[:_LEAST_VALUES]):
        rises = np.diff(array)  # it may wrap around, and the running sum wraps back
        if (rise_width := narrow.least_width(rises)) < width:
            return _from_rises, (array[0], rises.astype(narrow.WIDTHS[rise_width]))
    if width < narrow.AS_IT_IS:
        return _widened, (array.astype(narrow.WIDTHS[width]), array.dtype)
    return NotImplemented


def _few_runs(values: Numbers) -> Ints | None:
    for some in (values[:_LEAST_VALUES], values):
        changes = some[1:] != some[:-1]
        if np.count_nonzero(changes) * max(_LEAST_RUN, 16 // values.itemsize) > len(some):
            return None
    return np.append(0, np.flatnonzero(changes) + 1)


def _rises_gently(values: Numbers) -> bool:
    return narrow.least_width(np.diff(values)) < narrow.least_width(values)


def _from_bits(bits: Bytes, n_values: int, dtype: np.dtype[Any]) -> Numbers:
    flags = np.unpackbits(bits, count=n_values)
    return flags.view(dtype) if dtype.itemsize == 1 else flags.astype(dtype)


def _from_rises(first: np.integer[Any], rises: Numbers) -> Numbers:
    values = np.empty(len(rises) + 1, first.dtype)
    values[0], values[1:] = first, rises
    return np.cumsum(values, dtype=values.dtype, out=values)


def _widened(values: Numbers, dtype: np.dtype[Any]) -> Numbers:
    return values.astype(dtype)


def _of_column(column: pl.Series) -> Any:
    if narrow.is_plain(column):
        return narrow.from_numbers, (column.clear(), *narrow.as_numbers(column))
    if column.dtype.base_type() not in (pl.String, pl.Categorical):
        return NotImplemented
    if len(starts := run_starts(column.to_frame())) * _LEAST_RUN <= len(column):
        return _repeated, (column[starts], np.diff(starts, append=len(column)))
    if column[:_LEAST_VALUES].n_unique() <= _MOST_LEVELS:
        text = column.cast(pl.String)
        if len(levels := text.unique().drop_nulls()) * _LEAST_RUN <= len(column):
            return _decoded, (text.cast(pl.Enum(levels)), column.clear())
    return NotImplemented


def _repeated(values: pl.Series, lengths: Ints) -> pl.Series:
    return values.gather(np.repeat(np.arange(len(values), dtype=np.uint32), lengths))


def _decoded(coded: pl.Series, like: pl.Series) -> pl.Series:
    return coded.cast(pl.String).cast(like.dtype)
