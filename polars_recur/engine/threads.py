"""Work on a few blocks at once. NumPy and polars release the interpreter's lock."""

import os
import threading
from collections import defaultdict, deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor, wait
from contextlib import contextmanager
from functools import cached_property
from typing import Any, TypeVar

import polars as pl

from polars_recur.progress import progress

T = TypeVar("T")
R = TypeVar("R")

# More threads would mostly wait for that lock, and each holds a block in memory.
_MOST_THREADS = 3
_idle_pools: dict[tuple[int, int], list[ThreadPoolExecutor]] = defaultdict(list)


class _OneBlasThread:
    """BLAS's own threads would fight ours. Its limit is the process's, so count who needs it."""

    def __init__(self) -> None:
        self._lock, self._users = threading.RLock(), 0
        self._limit: Any = None

    @cached_property
    def _libraries(self) -> Any:
        from threadpoolctl import ThreadpoolController

        return ThreadpoolController()

    def __enter__(self) -> None:
        with self._lock:
            if self._users == 0:
                self._limit = self._libraries.limit(limits=1, user_api="blas")
            self._users += 1

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._users -= 1
            if self._users == 0:
                self._limit.restore_original_limits()


_ONE_BLAS_THREAD = _OneBlasThread()


def for_each_block(work: Callable[[int], R], n_blocks: int) -> Iterator[R]:
    return progress(for_each(work, range(n_blocks), n_blocks), "Blocks", n_blocks)


def for_each(work: Callable[[T], R], items: Iterable[T], most: int = _MOST_THREADS) -> Iterator[R]:
    """The results in order, so that sums round the same way every time."""
    n_threads = min(pl.thread_pool_size(), _MOST_THREADS, most)
    return _threaded(work, items, n_threads) if n_threads > 1 else map(work, items)


def _threaded(work: Callable[[T], R], items: Iterable[T], n_threads: int) -> Iterator[R]:
    running: deque[Future[R]] = deque()
    with _ONE_BLAS_THREAD, _borrowed_pool(n_threads) as pool:
        try:
            for item in items:
                running.append(pool.submit(work, item))
                if len(running) > n_threads:
                    yield running.popleft().result()
            while running:
                yield running.popleft().result()
        finally:
            wait([future for future in running if not future.cancel()])


@contextmanager
def _borrowed_pool(n_threads: int) -> Iterator[ThreadPoolExecutor]:
    """New threads for each pass would each keep their freed memory, so pools are used again.

    Work that is nested, or goes on at the same time, gets a pool of its own and cannot deadlock.
    """
    idle = _idle_pools[os.getpid(), n_threads]  # a forked process has none of the threads
    try:
        pool = idle.pop()
    except IndexError:
        pool = ThreadPoolExecutor(n_threads, "polars_recur")
    try:
        yield pool
    finally:
        idle.append(pool)
