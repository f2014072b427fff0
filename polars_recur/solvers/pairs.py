"""Two-by-two tables of outcomes a given number of steps apart, counted 64 steps at a time.

The lorelogram is log(n₁₁ n₀₀ / (n₁₀ n₀₁)) at each lag (Heagerty and Zeger, 1998).
"""

from collections.abc import Iterator

import numpy as np

from polars_recur.solvers.arrays import Bools, Floats, Ints
from polars_recur.solvers.history import Timeline

_WORD = 64
_SIGNS = np.array([1, -1, -1, 1])


def tables_by_lag(timeline: Timeline, event: Bools, max_lag: int) -> Iterator[Ints]:
    """For lags 1, 2, ..., each subject's pairs [subjects, 4]: both, later, earlier and neither.

    `timeline` has the observed rows only, and at least one.
    """
    key = (timeline.subject.astype(np.int64) << 32) + timeline.step // _WORD
    word_starts = np.flatnonzero(np.diff(key, prepend=-1))
    key = key[word_starts]
    bit = np.uint64(1) << (timeline.step % _WORD).astype(np.uint64)
    # Only words with an observed step are kept, so a long gap costs nothing.
    words = np.add.reduceat(np.stack([bit * event, bit * ~event]), word_starts, axis=1)
    subject_starts = np.flatnonzero(timeline.is_first[word_starts])

    def earlier(n_words: int) -> Ints:
        found = np.searchsorted(key, key - n_words)
        return np.asarray(words[:, found] * (key[found] == key - n_words))

    near, far = words, earlier(1)
    for lag in range(1, max_lag + 1):
        n_words, shift = divmod(lag, _WORD)
        if shift == 0:
            near, far = far, earlier(n_words + 1)
        lagged = (near << shift) | (far >> (_WORD - shift)) if shift else near
        pairs = np.bitwise_count(words[:, None] & lagged).reshape(4, -1)
        yield np.add.reduceat(pairs, subject_starts, axis=1, dtype=np.int64).T


def log_odds_ratio(cells: Floats) -> Floats:
    """Of tables [..., 4]; NaN where a cell is empty."""
    return np.asarray(np.log(np.where(cells > 0, cells, np.nan)) @ _SIGNS)


def robust_variances(cells: Floats, products: Floats) -> Floats:
    """From sums over units of n [k, 4] and n n' [k, 4, 4]. NaN where all units agree exactly."""
    slope = _SIGNS / np.where(cells > 0, cells, np.nan)
    terms = slope[:, :, None] * products * slope[:, None, :]
    variance, size = terms.sum((1, 2)), np.abs(terms).sum((1, 2))
    return np.where(variance > 1e-12 * size, variance, np.nan)


def deleted_squares(cells: Floats, own: Ints) -> Floats:
    """Σ over units, with tables `own` [units, 4], of the squared change when one is left out."""
    return np.asarray(np.square(log_odds_ratio(cells - own) - log_odds_ratio(cells)).sum())
