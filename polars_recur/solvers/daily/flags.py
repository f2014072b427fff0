"""Products of columns of 0 and 1, by counting bits: 64 cells at a time, and exactly."""

import numpy as np

from polars_recur.solvers.arrays import Ints
from polars_recur.solvers.daily.tiles import Tiles


def counted_together(tiles: Tiles) -> Ints:
    """[days, flags + 1, flags + 1]: the rows on which both are 1. The last is 1 on every row."""
    size = len(tiles.flags) + 1
    one, other = np.triu_indices(size)
    counts = np.zeros((len(one), tiles.layout.n_days), np.int64)
    start = 0
    for first_day, depth, lanes in tiles.layout.shapes.tolist():
        cells = slice(start, start := start + depth * lanes)
        narrow = np.packbits(tiles.narrow[:, cells].reshape(-1, depth, lanes), axis=2)
        bits = np.zeros((size, depth, -(-lanes // 64) * 8), np.uint8)
        bits[:-1, :, : narrow.shape[2]] = narrow[tiles.flags]
        bits[-1, :, : narrow.shape[2]] = np.packbits(tiles.weight[cells].reshape(-1, lanes), axis=1)
        words = np.ascontiguousarray(bits.view(np.uint64).swapaxes(1, 2))
        both = np.bitwise_count(words[one] & words[other])
        counts[:, first_day : first_day + depth] += both.sum(1, dtype=np.int64)
    together = np.empty((tiles.layout.n_days, size, size), np.int64)
    together[:, one, other] = together[:, other, one] = counts.T
    return together
