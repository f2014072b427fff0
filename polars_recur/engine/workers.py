"""Blocks on the workers of a Dask cluster."""

import time
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError
from dataclasses import dataclass
from functools import partial
from typing import Any, TypeVar

from polars_recur.engine.stores import LocalStore
from polars_recur.errors import RecurError
from polars_recur.options import option
from polars_recur.progress import progress

R = TypeVar("R")

_MOST_LOSSES = 10
_CHECK_SECONDS = 2
_TASKS_A_THREAD = 2  # enough to keep a worker busy, without piling up results


class _Remote:
    """A value on a worker, with the way to make it again if that worker dies.

    Dask reruns lost tasks, but cannot replace lost data, nor anything made from it.
    """

    def __init__(self, make: Callable[..., Any], *inputs: "_Remote") -> None:
        self._make, self._inputs = make, inputs
        self._future: Any = None
        self._made_from: list[Any] = []
        self._losses = 0

    def future(self) -> Any:
        status = None if self._future is None else self._future.status
        if status in ("finished", "error"):
            return self._future
        inputs = [each.future() for each in self._inputs]
        if status != "pending" or inputs != self._made_from:
            self._losses += status is not None
            if self._losses > _MOST_LOSSES:
                raise RecurError(
                    "the cluster keeps losing this work; check the workers' logs, and if they run "
                    "out of memory pass a smaller " + option("block_rows", ...)
                )
            self._future, self._made_from = self._make(*inputs), inputs
        return self._future

    def result(self) -> Any:
        while True:
            future = self.future()
            try:
                return future.result(timeout=None if future.done() else _CHECK_SECONDS)
            except CancelledError:
                time.sleep(0.2)  # until the news of what was lost has arrived
            except TimeoutError:
                if future.status == "error":
                    raise


@dataclass(frozen=True)
class _Opaque:
    """Keeps Dask from looking inside a value, or from taking a function for a task."""

    value: Any


def _send(client: Any, read: Callable[[], Any]) -> Any:
    return client.scatter([_Opaque(read())], hash=False)[0]


def _submit(client: Any, function: Any, item: Any) -> Any:
    return client.submit(_apply, function, item, pure=False)


def _apply(function: _Opaque, item: _Opaque) -> _Opaque:
    return _Opaque(function.value(item.value))


@dataclass(frozen=True)
class WorkerStore:
    """Each part goes to a worker once. The client keeps its own copy, to replace a lost one."""

    client: Any
    items: Sequence[_Remote]

    @staticmethod
    def of(parts: LocalStore, client: Any) -> "WorkerStore":
        reads = (partial(parts.item, index) for index in range(len(parts)))
        return WorkerStore(client, [_Remote(partial(_send, client, read)) for read in reads])

    def __len__(self) -> int:
        return len(self.items)

    def each(self, function: Callable[[Any], R]) -> Iterator[R]:
        return progress(self._results(deque(self.keep(function).items)), "Blocks", len(self))

    def keep(self, function: Callable[[Any], Any]) -> "WorkerStore":
        shared = _Remote(partial(_send, self.client, lambda: function))
        tasks = [_Remote(partial(_submit, self.client), shared, item) for item in self.items]
        return WorkerStore(self.client, tasks)

    def _results(self, waiting: deque[_Remote]) -> Iterator[Any]:
        ahead = _TASKS_A_THREAD * max(1, sum(self.client.nthreads().values()))
        running: deque[_Remote] = deque()
        while waiting or running:
            while waiting and len(running) < ahead:
                running.append(waiting.popleft())
                running[-1].future()
            yield running.popleft().result().value


def check_client(client: object) -> None:
    if client is not None and not all(hasattr(client, name) for name in ("scatter", "nthreads")):
        raise RecurError(
            f"`client` must be a distributed.Client, from the extra `polars-recur[dask]`; got a "
            f"{type(client).__name__}"
        )
