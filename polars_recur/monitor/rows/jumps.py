"""Jumps in time. One mistyped year would otherwise become the present, and hide every alert."""

from dataclasses import dataclass
from itertools import pairwise
from typing import NoReturn

import numpy as np
import polars as pl

from polars_recur.clock import SECONDS_A_DAY, Stride
from polars_recur.clock.grid import months_of
from polars_recur.errors import DataError, plural
from polars_recur.options import option
from polars_recur.solvers.arrays import Floats, Ints

SETTLED = 14  # after so many times with rows, a jump is taken to be real

_FEW_GAPS = 3  # fewer say nothing of the usual gap, so only a year is then too long
_DAYS = {"second": 1 / SECONDS_A_DAY, "day": 1.0, "month": 30.5}
_STRAY_SHARE = 0.05
_THIN = 0.1  # a time with less than this share of the usual rows is not yet the present
_USUAL_TIMES = 28


@dataclass(frozen=True)
class JumpRule:
    """Its `times` are distinct and sorted."""

    stride: Stride
    least: float = 60  # no gap of so many days, or for numbers so many steps, is a jump
    least_steps: int = 6
    usual_gaps: int = 10  # a jump is so many times longer than nine gaps in ten

    def after(self, times: pl.Series, usual: pl.Series | None = None) -> Ints:
        """The index of each time that comes after a jump, by the gaps of the `usual` times."""
        gaps = np.diff(self._places(times if usual is None else usual))
        step = 1 if self.stride.of == "unit" else _DAYS[self.stride.of] * self.stride.size
        longest = max(self.least, self.least_steps * step)
        if len(gaps) < _FEW_GAPS:
            longest = max(longest, 366)
        else:
            longest = max(longest, self.usual_gaps * np.quantile(gaps, 0.9, method="lower"))
        return np.flatnonzero(np.diff(self._places(times)) > longest) + 1

    def check_batch(self, name: str, held: pl.Series, batch: pl.Series) -> None:
        """Refuse any of the `batch` times, one a row, that a jump cuts off from those held."""
        new = batch.unique().drop_nulls().sort()
        if (
            len(held)
            and len(new)
            and np.ptp(self._places(pl.concat([held.tail(1), new]))) <= self.least
        ):
            return None
        if held.is_empty():
            return self.check_first(name, new, batch.drop_nulls().sort().rle().struct["len"])
        times = pl.concat([held, new]).unique().sort()
        jumps = self.after(times, held if len(held) > _FEW_GAPS else None)
        for start, stop in pairwise([0, *jumps, len(times)]) if len(jumps) else ():
            if not (run := times[start:stop]).is_in(held.implode()).any():
                n_rows = int(batch.is_in(run.implode()).sum())
                _refuse(name, times, start, stop, n_rows)
        return None

    def check_first(self, name: str, times: pl.Series, sizes: pl.Series) -> None:
        """Of a store's first rows, refuse the few that lie far before or after the rest."""
        if len(jumps := self.after(times)):
            for start, stop in ((int(jumps[-1]), len(times)), (0, int(jumps[0]))):
                n_rows = int(sizes[start:stop].sum())
                if stop - start < SETTLED and n_rows < _STRAY_SHARE * int(sizes.sum()):
                    _refuse(name, times, start, stop, n_rows)

    def doubtful(self, times: pl.Series, sizes: pl.Series, meant: pl.DataFrame) -> list[int]:
        """As `after`, latest first: those at the end that too little follows to be sure of them."""
        found, stop = [], len(times)
        for start in reversed(self.after(times).tolist()):
            ends = (
                meant["before"] == times[start - 1 : start],
                meant["after"] == times[start:][:1],
            )
            is_meant = (ends[0] & ends[1]).any()
            is_thin = np.median(sizes[start:stop].to_numpy()) < _THIN * _usual(sizes[:start])
            if is_meant or (stop - start >= SETTLED and not is_thin):
                break
            found.append(stop := start)
        return found

    def n_latest(self, times: pl.Series, sizes: pl.Series, meant: pl.DataFrame, n: int) -> int:
        """How many times hold the last `n`, if those after a doubtful jump or thin do not count."""
        sure = sizes[: min(self.doubtful(times, sizes, meant), default=len(times))]
        if sure.is_empty():
            return n
        return len(times) - int((sure >= _THIN * _usual(sure)).arg_true().tail(n)[0])

    def _places(self, times: pl.Series) -> Floats:
        """In days, or for numbers in steps."""
        if self.stride.of == "unit":
            return np.asarray(times.cast(pl.Float64).to_numpy() / self.stride.size)
        if not times.dtype.is_temporal():
            return np.asarray(months_of(times).to_numpy() * _DAYS["month"])
        seconds = times.dt.total_seconds() if times.dtype == pl.Duration else times.dt.epoch("s")
        return np.asarray(seconds.to_numpy() / SECONDS_A_DAY)


def written(times: pl.Series, index: int) -> str:
    """Python's dates end at year 9999, but mistyped ones do not."""
    time = times[index : index + 1]
    return str(time.item() if time.dtype == pl.Duration else time.cast(pl.String).item())


def _usual(sizes: pl.Series) -> float:
    return float(np.median(sizes.tail(_USUAL_TIMES).to_numpy()))


def _refuse(name: str, times: pl.Series, start: int, stop: int, n_rows: int) -> NoReturn:
    near, far = (start - 1, start) if start else (stop, stop - 1)
    raise DataError(
        f"`{name}` jumps from {written(times, near)} to {written(times, far)}, in "
        f"{plural(n_rows, 'row')}; correct the mistyped time, or if the gap is real pass "
        + option("allow_jump", True)
    )
