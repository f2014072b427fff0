"""Exact quantiles of positive numbers that are spread over blocks, from sums of counts.

The quantile at p lies at place p·(n − 1) among the sorted numbers (Hyndman and Fan, 1996, type 7).
"""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from polars_recur.solvers.arrays import Floats, Ints, Numbers

_BITS = 11


def quantiles(
    total: Callable[[Callable[[Floats], Ints]], Ints], n: int, shares: Sequence[float]
) -> Floats:
    """Interpolated as in NumPy. `total` adds up a function over the blocks of `n` numbers.

    Positive floats sort as their bit patterns do, so each pass settles the next few bits.
    """
    position = np.array(shares) * (n - 1)
    ranks = np.concatenate([np.floor(position), np.ceil(position)]).astype(np.int64)
    found = np.zeros(len(ranks), dtype=np.int64)
    for shift in range(5 * _BITS, -1, -_BITS):
        prefixes, own = np.unique(found, return_inverse=True)
        counts = total(partial(_count_next_bits, prefixes, shift))[own]
        below = counts.cumsum(1) <= ranks[:, None]
        ranks = ranks - (counts * below).sum(1)
        found = (found << _BITS) + below.sum(1)
    low, high = found.view(np.float64).reshape(2, -1)
    return np.asarray(low + (high - low) * (position % 1))


def _count_next_bits(prefixes: Numbers, shift: int, values: Floats) -> Ints:
    bits = np.ascontiguousarray(values).view(np.int64) >> shift
    prefix, digit = bits >> _BITS, bits & (2**_BITS - 1)
    return np.array([np.bincount(digit[prefix == p], minlength=2**_BITS) for p in prefixes])
