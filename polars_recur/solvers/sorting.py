"""A stable sort of whole numbers, several times faster than `argsort`."""

import numpy as np

from polars_recur.solvers.arrays import Ints, Numbers

_MOST_SLOTS_A_KEY = 4


def stable_order(keys: Numbers) -> Ints:
    """The row numbers that put the keys in order."""
    if len(keys) == 0:
        return np.zeros(0, dtype=np.int64)
    keys = np.subtract(keys, keys.min(), dtype=np.int64)
    n_slots, row_bits = int(keys.max()) + 1, len(keys).bit_length()
    if n_slots <= _MOST_SLOTS_A_KEY * len(keys):
        # Keys that are distinct and close together need no sort: each goes straight to its slot.
        slots: Ints = np.full(n_slots, -1)
        slots[keys] = np.arange(len(keys))
        if len(order := slots[slots >= 0]) == len(keys):
            return order
    if n_slots.bit_length() + row_bits > 63:
        return np.argsort(keys, kind="stable")
    # Sorting plain values is vectorised, so each carries its row in its low bits.
    packed: Ints = keys << row_bits
    packed |= np.arange(len(keys))
    packed.sort()
    packed &= (1 << row_bits) - 1
    return packed
