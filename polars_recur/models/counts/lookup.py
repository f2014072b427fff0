"""Which series a row belongs to."""

import numpy as np
import polars as pl

from polars_recur.solvers.arrays import Ints

_LARGEST_TABLE = 2**23
_MOST_LEVELS = 50_000  # for an Enum, which is built anew for each batch


class SeriesLookup:
    """Each column has few values, so coding them apart is several times as fast as one join.

    A column's code is joined to the number of the labels before it, and the pair is numbered anew.
    """

    def __init__(self, labels: pl.DataFrame) -> None:
        self._stages: list[tuple[pl.DataFrame, Ints, Ints | None]] = []
        number = np.zeros(labels.height, np.int64)
        for column in labels:
            levels = column.unique().to_frame().with_row_index("code", offset=1)
            pairs = number * (levels.height + 1) + _codes(column, levels)
            known, table = np.unique(pairs), None
            size = (int(number.max(initial=0)) + 1) * (levels.height + 1)
            if size <= _LARGEST_TABLE:
                table = np.zeros(size, np.int64)
                table[known] = np.arange(len(known)) + 1
            self._stages.append((levels, known, table))
            number = np.searchsorted(known, pairs) + 1
        self._row = np.full(labels.height + 1, -1)
        self._row[number] = np.arange(labels.height)

    def find(self, rows: pl.DataFrame) -> Ints:
        """Each row's place in the labels, or −1. Along the way, 0 stands for unknown."""
        number = np.zeros(rows.height, np.int64)
        for levels, known, table in self._stages:
            pairs = number * (levels.height + 1) + _codes(rows[levels.columns[1]], levels)
            if table is None:
                place = np.minimum(np.searchsorted(known, pairs), len(known) - 1)
                number = (place + 1) * (known[place] == pairs)
            else:
                number = table[pairs]
        return np.asarray(self._row[number])


def _codes(column: pl.Series, levels: pl.DataFrame) -> Ints:
    few = levels.height <= _MOST_LEVELS
    if column.dtype == pl.String and few and not levels[column.name].has_nulls():
        codes = column.cast(pl.Enum(levels[column.name]), strict=False).to_physical()
        return (codes.cast(pl.Int64) + 1).fill_null(0).to_numpy()
    joined = column.to_frame().join(
        levels, on=column.name, how="left", nulls_equal=True, maintain_order="left"
    )
    return joined["code"].fill_null(0).cast(pl.Int64).to_numpy()
