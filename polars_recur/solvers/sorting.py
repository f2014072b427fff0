"""A stable sort of whole numbers, several times faster than `argsort`."""

import numpy as np

from polars_recur.solvers.arrays import Ints, Numbers


def stable_order(keys: Numbers) -> Ints:
    """The keys must not be negative."""
    row_bits = len(keys).bit_length()
    if int(keys.max(initial=0)).bit_length() + row_bits > 63:
        return np.argsort(keys, kind="stable")
    # Sorting plain values is vectorised, so each carries its row in its low bits.
    packed = np.left_shift(keys, row_bits, dtype=np.int64)
    packed |= np.arange(len(keys))
    packed.sort()
    packed &= (1 << row_bits) - 1
    return packed
