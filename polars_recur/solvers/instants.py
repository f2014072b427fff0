"""The distinct times at which something happens. Times that differ only by rounding are one.

In floating point 0.1 + 0.2 is later than 0.3, which would break a tie, or put a subject at risk
of an event that came before its entry. R's `survival::aeqSurv` has the same purpose.
"""

from dataclasses import dataclass

import numpy as np

from polars_recur.solvers.arrays import Floats, Ints, Numbers

_LONGEST = 4  # tolerances that one instant may span


@dataclass(frozen=True)
class Rounding:
    """How far apart two times may be and still be the same."""

    of_size: float  # a share of the times themselves
    of_spread: float  # a share of the distances between times; differences lose digits

    def tolerance(self, size: Numbers | float, spread: Numbers | float) -> Floats:
        return np.asarray(np.maximum(self.of_size * np.abs(size), self.of_spread * spread))


EXACT = Rounding(0, 0)
DOUBLE = Rounding(1e-14, 1e-9)
SINGLE = Rounding(2.0**-22, 1e-9)


@dataclass(frozen=True)
class Instants:
    times: Floats  # [instants], rising; the earliest of those that are one
    reached: Floats  # [instants]; a time from here on is at the instant, or after it

    @staticmethod
    def of(times: Floats, rounding: Rounding, size: float = 0.0) -> "Instants":
        """From times in any order. If they are differences, `size` is that of the originals."""
        times = np.unique(times)
        if rounding == EXACT or len(times) == 0:
            return Instants(times, times)
        spread = times[len(times) * 9 // 10] - times[0]  # not the last, which may be a stray
        tolerance = rounding.tolerance(np.maximum(np.abs(times), size), spread)
        if (times == np.rint(times)).all():
            tolerance = np.minimum(tolerance, 0.25)
        is_new = np.append(True, np.diff(times) > tolerance[1:])
        if not is_new.all():
            # A long chain of near times is no rounding error, but times as dense as their type.
            first = np.flatnonzero(is_new)
            lengths = np.diff(first, append=len(times))
            is_long = times[first + lengths - 1] - times[first] > _LONGEST * tolerance[first]
            is_dense = np.repeat(is_long, lengths)
            is_new |= is_dense
            tolerance[is_dense] = 0
        return Instants(times[is_new], (times - tolerance)[is_new])

    def __len__(self) -> int:
        return len(self.times)

    def until(self, times: Floats) -> Ints:
        """How many instants are at or before each time.

        So (start, stop] holds the instants `until(start)` to `until(stop) - 1`.
        """
        if len(self) < 1000 or len(times) < 1000:
            return np.searchsorted(self.reached, times, side="right")
        # A search in order stays in the cache, which more than pays for the sort.
        order, counts = np.argsort(times), np.empty(len(times), np.int64)
        counts[order] = np.searchsorted(self.reached, times[order], side="right")
        return counts
