"""Values that only the client has. A task asks for one when it runs.

Put in the graph, a whole table would stay in the scheduler's memory; scattered, it could not be
made again. A task that asks is like any other: Dask runs it again if its worker is lost.
"""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from typing import Any
from uuid import uuid4
from weakref import WeakKeyDictionary, WeakValueDictionary, ref

from polars_recur.engine.workers.tasks import Packed
from polars_recur.errors import RecurError

_LOOK_EVERY = 5  # seconds

_open: WeakValueDictionary[str, "Parcels"] = WeakValueDictionary()
_topics: WeakKeyDictionary[Any, str] = WeakKeyDictionary()


class Parcels:
    """Serves `read(number)` to the workers, for as long as this object lives."""

    def __init__(self, client: Any, read: Callable[[int], Any]) -> None:
        self.read = read
        self.address = Address(_topic(client), uuid4().hex)
        _open[self.address.name] = self


@dataclass(frozen=True)
class Address:
    topic: str
    name: str

    def fetch(self, number: int) -> Any:
        """On a worker: ask the client, and wait for its answer."""
        from distributed import Queue, get_worker

        worker, reply = get_worker(), Queue()
        try:
            worker.log_event(self.topic, (self.name, number, reply.name))
            value, error = Packed(*_answer(reply, worker)).unpack()
        finally:
            reply.close()
        if error is not None:
            raise error
        return value


def _answer(reply: Any, worker: Any) -> Any:
    key = worker.get_current_task()
    while key in worker.state.tasks and worker.state.tasks[key].state != "cancelled":
        with suppress(TimeoutError):
            return reply.get(timeout=_LOOK_EVERY)
    raise RecurError("the client no longer waits for this work")


def _topic(client: Any) -> str:
    if client not in _topics:
        topic = f"polars-recur-{client.id}"
        # Off the client's event loop, and one at a time, so that few are in its memory.
        answering = ThreadPoolExecutor(1, "polars_recur")
        serve = partial(_serve, ref(client))
        client.subscribe_topic(topic, lambda event: answering.submit(serve, event))
        _topics[client] = topic
    return _topics[client]


def _serve(client: Callable[[], Any], event: tuple[float, tuple[str, int, str]]) -> None:
    from distributed import Queue

    name, number, reply_to = event[1]
    try:
        if (parcels := _open.get(name)) is None:
            raise RecurError("the client no longer has these rows")
        packed = Packed.of((parcels.read(number), None))
    except Exception as error:  # the task raises it, and so it comes back to the caller
        packed = Packed.of((None, error))
    reply = Queue(reply_to, client())
    try:
        reply.put((packed.content, packed.software))
    finally:
        reply.close()
