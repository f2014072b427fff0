"""The slots of a fit: each time at which a stratum has an event, by stratum and then by time."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import polars as pl

from polars_recur.clock import Clock, Stride
from polars_recur.clock.axis import Axis
from polars_recur.solvers.arrays import Floats, Ints, Numbers
from polars_recur.solvers.instants import Instants
from polars_recur.values import is_text


@dataclass(frozen=True, eq=False)
class Strata:
    table: pl.DataFrame | None  # the distinct values of the columns, in order

    @staticmethod
    def of(pieces: Sequence[pl.DataFrame]) -> "Strata":
        if not pieces[0].columns:
            return Strata(None)
        table = pl.concat(pieces).cast({pl.Categorical: pl.String}).unique()
        return Strata(table.sort(table.columns))

    @property
    def names(self) -> list[str]:
        return [] if self.table is None else self.table.columns

    def __len__(self) -> int:
        return 1 if self.table is None else len(self.table)

    def codes(self, frame: pl.DataFrame, rows: Ints | slice = slice(None)) -> Ints | int:
        """The stratum of some rows, and -1 for one that the fit has not seen."""
        if self.table is None:
            return 0
        texts = {name: pl.String for name, dtype in self.table.schema.items() if is_text(dtype)}
        known = self.table.cast(pl.Schema(texts)).with_row_index("__recur_stratum__")
        asked = frame[self.names][rows].cast(pl.Schema(texts))
        found = asked.join(known, on=self.names, how="left", maintain_order="left")
        return found["__recur_stratum__"].cast(pl.Int64).fill_null(-1).to_numpy()

    def labelled(self, codes: Numbers, table: pl.DataFrame) -> pl.DataFrame:
        return table if self.table is None else beside(self.table[codes], table)


def beside(labels: pl.DataFrame, results: pl.DataFrame) -> pl.DataFrame:
    """The user's columns and then ours, which keep their names."""
    clashes = {name: f"{name}_" for name in labels.columns if name in results.columns}
    return labels.rename(clashes).hstack(results)


@dataclass(frozen=True, eq=False)
class Slots:
    instants: Instants
    strata: Strata
    keys: Ints | None  # stratum · (instants + 1) + instant; None if every instant is one slot
    axis: Axis  # of the model's clock

    def __len__(self) -> int:
        return len(self.instants if self.keys is None else self.keys)

    @property
    def stratum(self) -> Ints:
        return self._keys // (len(self.instants) + 1)

    @property
    def instant(self) -> Ints:
        return self._keys % (len(self.instants) + 1)

    @property
    def times(self) -> Floats:
        return self.instants.times[self.instant]

    @property
    def _keys(self) -> Ints:
        return np.arange(len(self)) if self.keys is None else self.keys

    def with_events(self, stratum: Ints | int, times: Floats) -> "Slots":
        keys = stratum * (len(self.instants) + 1) + self.instants.until(times) - 1
        return replace(self, keys=pl.Series(keys).unique().sort().to_numpy())

    def until(self, stratum: Ints | int, times: Floats) -> Ints:
        """The slot after the stratum's last that is at or before each time."""
        return self.after(stratum, self.instants.until(times))

    def after(self, stratum: Ints | int, n_instants: Ints) -> Ints:
        """Likewise, from how many instants have passed."""
        if self.keys is None:
            return n_instants
        keys = stratum * (len(self.instants) + 1) + n_instants
        if (size := len(self.strata) * (len(self.instants) + 1)) <= 16 * len(keys):
            before = np.zeros(size + 1, np.int32)
            before[self.keys + 1] = 1
            return before.cumsum(dtype=np.int32).take(keys).astype(np.int64)
        return np.searchsorted(self.keys, keys)


def gap_axis(axis: Axis) -> Axis:
    """Gaps are plain numbers: of the user's units, or of days."""
    is_whole = axis.dtype.is_integer() or axis.dtype == pl.Date
    dtype = pl.Int64() if is_whole else pl.Float64()
    clock = Clock(pl.Series("gap time", [0], dtype), Stride(1, "unit"))
    return Axis(clock, dtype, axis.rounding)
