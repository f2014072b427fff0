"""Find the few times that lie far from all the others, as a mistyped year does."""

import numpy as np

from polars_recur.clock.stride import Stride
from polars_recur.solvers.arrays import Ints

_LEAST_JUMP = 100  # steps, or days
_LEAST_LONG_STEPS = 20
_LEAST_ROWS = 8
_TAIL = 0.05
_FEW_ROWS = 0.01
_FEW_TIMES = 3


def least_jump(stride: Stride) -> int:
    """So many steps without a row are no surprise in any table."""
    days = {"day": stride.size, "month": 30 * stride.size}.get(stride.of, 1)
    return max(_LEAST_JUMP // days, _LEAST_LONG_STEPS)


def is_jump(gap: int, span: int, stride: Stride) -> bool:
    """Whether so many steps without a row are out of place beside data that `span` so many."""
    return gap > max(span, least_jump(stride))


def bulk(steps: Ints, n_rows: Ints, stride: Stride) -> slice:
    """Which of these distinct, sorted steps belong together. The others are stray."""
    total, so_far = int(n_rows.sum()), n_rows.cumsum()
    if total < _LEAST_ROWS:
        return slice(0, len(steps))
    tail = max(int(_TAIL * total), 1)
    first, last = np.searchsorted(so_far, [tail, total - tail - 1], side="right").tolist()
    # Only a long gap can stop the bulk from growing, so go from one to the next.
    long = np.flatnonzero(np.diff(steps) > least_jump(stride))
    starts, ends = [0, *long[long < first] + 1], [len(steps) - 1, *long[long >= last][::-1]]
    while True:
        first, last = int(starts[-1]), int(ends[-1])
        span = steps[last] - steps[first]
        if len(starts) > 1 and not is_jump(steps[first] - steps[first - 1], span, stride):
            starts.pop()
        elif len(ends) > 1 and not is_jump(steps[last + 1] - steps[last], span, stride):
            ends.pop()
        else:
            break
    n_stray, n_times = total - n_rows[first : last + 1].sum(), len(steps) - (last + 1 - first)
    is_few = n_stray <= _FEW_ROWS * total or n_times <= _FEW_TIMES
    return slice(first, last + 1) if is_few else slice(0, len(steps))
