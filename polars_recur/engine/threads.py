"""Work on a few blocks at once. NumPy and polars release the interpreter's lock."""

from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from typing import TypeVar

import polars as pl

from polars_recur.progress import progress

R = TypeVar("R")

# More threads would mostly wait for that lock, and each holds a block in memory.
_MOST_THREADS = 3


def for_each_block(work: Callable[[int], R], n_blocks: int) -> Iterator[R]:
    """The results in order, so that sums round the same way every time."""
    n_threads = min(pl.thread_pool_size(), _MOST_THREADS, n_blocks)
    results = _threaded(work, n_blocks, n_threads) if n_threads > 1 else map(work, range(n_blocks))
    return progress(results, "Blocks", n_blocks)


def _threaded(work: Callable[[int], R], n_blocks: int, n_threads: int) -> Iterator[R]:
    running: deque[Future[R]] = deque()
    with ThreadPoolExecutor(n_threads) as pool:
        for index in range(n_blocks):
            running.append(pool.submit(work, index))
            if len(running) > n_threads:
                yield running.popleft().result()
        while running:
            yield running.popleft().result()
