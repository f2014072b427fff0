"""Tasks for Dask to run. Each has all that is needed to run it again, if a worker is lost."""

import sys
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError
from contextlib import contextmanager
from itertools import count
from typing import Any, TypeAlias, cast
from uuid import uuid4

from polars_recur.engine.workers.parcels import Parcels
from polars_recur.engine.workers.tasks import Packed, run
from polars_recur.errors import RecurError
from polars_recur.options import option

# A task of a graph, or the future of an earlier one.
Node: TypeAlias = Any

_MOST_BYTES_A_TASK = 64_000  # a larger function goes to each worker once


class Graph:
    """Collects tasks, to hand them to the scheduler in one message."""

    def __init__(self, client: Any, parcels: Sequence[Parcels] = ()) -> None:
        self.client = client
        self.parcels = list(parcels)  # what these tasks and those before them may ask for
        self._tasks: dict[tuple[str, int], Any] = {}

    def step(self, label: str, function: Callable[..., Any]) -> Callable[..., Node]:
        """Each call of the result adds a task, which applies the function to nodes or values."""
        from dask.task_spec import Task, TaskRef

        work: Any = Packed.of(function)
        if len(work.content) > _MOST_BYTES_A_TASK:
            work = self.step("fetch", self.served(lambda _: function))(0)
        name, numbers = f"recur-{label}-{uuid4().hex}", count()

        def add(*inputs: Node | Packed | int) -> Node:
            key = name, next(numbers)
            given = (
                each if isinstance(each, Packed | int) else TaskRef(each.key) for each in inputs
            )
            self._tasks[key] = Task(key, run, work, *given)
            return TaskRef(key)

        return add

    def served(self, read: Callable[[int], Any]) -> Callable[[int], Any]:
        """A function with which a task has the client call `read`."""
        self.parcels.append(Parcels(self.client, read))
        return self.parcels[-1].address.fetch

    def start(self, nodes: Sequence[Node]) -> list[Any]:
        """The futures of these tasks. Workers keep their results while the futures live."""
        with explained(self.client):
            return list(self.client.get(self._tasks, [node.key for node in nodes], sync=False))


def check_client(client: Any) -> None:
    if client is None:
        return
    if not isinstance(client, getattr(sys.modules.get("distributed"), "Client", ())):
        raise RecurError(
            f"`client` must be a distributed.Client, from the extra `polars-recur[dask]`; got a "
            f"{type(client).__name__}"
        )
    if cast(Any, client).asynchronous:
        raise RecurError("`client` must wait for its results; make it without `asynchronous=True`")


@contextmanager
def explained(client: Any) -> Iterator[None]:
    """Turn a failure of the cluster into a `RecurError`."""
    from distributed import KilledWorker

    try:
        if client.status in ("closing", "closed"):
            raise CancelledError
        yield
    except (KilledWorker, MemoryError) as error:
        raise RecurError(
            "the workers keep dying on this work, or run out of memory; check their logs, and "
            "give them more memory or pass a smaller " + option("block_rows", ...)
        ) from error
    except CancelledError as error:
        raise RecurError(
            "the Dask client has been closed or restarted, and its workers held the rows; keep it "
            "open for as long as you use the table or the fit, or make them again with a new one"
        ) from error
    except (ImportError, OSError, RuntimeError) as error:
        reason = str(error).partition("\n")[0]
        raise RecurError(
            f"the Dask cluster failed ({type(error).__name__}: {reason}); check in its logs that "
            "it is running, has free disk space, and has polars-recur on its scheduler and workers"
        ) from error
