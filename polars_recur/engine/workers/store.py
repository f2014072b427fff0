"""Items that stay on the workers. Only what is asked of them comes to the client."""

import operator
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import reduce
from typing import Any, TypeVar

from polars_recur.engine.stores import LocalStore
from polars_recur.engine.workers.graph import Graph, Node, explained
from polars_recur.engine.workers.parcels import Parcels
from polars_recur.progress import progress

R = TypeVar("R")

_BRANCHES = 8
_FETCHED_AT_ONCE = 8
_MOST_MILESTONES = 32  # steps of the progress bar


@dataclass(frozen=True)
class WorkerStore:
    client: Any
    items: Sequence[Any]  # futures
    parcels: Sequence[Parcels] = ()  # needed again if a worker is lost

    @staticmethod
    def of(graph: Graph, nodes: Sequence[Node]) -> "WorkerStore":
        return WorkerStore(graph.client, graph.start(nodes), graph.parcels)

    @staticmethod
    def fetching(parts: LocalStore, client: Any) -> "WorkerStore":
        """Items that the workers get from the client."""
        graph = Graph(client)
        fetch = graph.step("fetch", graph.served(parts.item))
        return WorkerStore.of(graph, [fetch(index) for index in range(len(parts))])

    def graph(self) -> Graph:
        """For tasks that use these items."""
        return Graph(self.client, self.parcels)

    def __len__(self) -> int:
        return len(self.items)

    def only(self, indices: Sequence[int]) -> "WorkerStore":
        return WorkerStore(self.client, [self.items[index] for index in indices], self.parcels)

    def keep(
        self, function: Callable[..., Any], *others: "WorkerStore | Sequence[int]"
    ) -> "WorkerStore":
        """The function also gets, from each of the `others`, what stands at the item's place."""
        graph = self.graph()
        graph.parcels += [p for o in others if isinstance(o, WorkerStore) for p in o.parcels]
        columns = (other.items if isinstance(other, WorkerStore) else other for other in others)
        apply = graph.step("block", function)
        return WorkerStore.of(graph, list(map(apply, self.items, *columns)))

    def each(self, function: Callable[[Any], R]) -> Iterator[R]:
        return progress(self._fetched(deque(self.keep(function).items)), "Blocks", len(self))

    def first(self, function: Callable[[Any], R]) -> R:
        return next(self.only([0]).each(function))

    def sum(self, function: Callable[[Any], R]) -> R:
        return self.total(function, _add)

    def total(self, function: Callable[[Any], R], combine: Callable[..., R]) -> R:
        """Combined in a tree of a fixed shape, which rounds alike whichever worker is first."""
        graph = self.graph()
        apply, add = graph.step("sum", function), graph.step("add", combine)
        levels = [[apply(item) for item in self.items]]
        while len(last := levels[-1]) > 1:
            levels.append(
                [add(*last[at : at + _BRANCHES]) for at in range(0, len(last), _BRANCHES)]
            )
        milestones = next(level for level in levels if len(level) <= _MOST_MILESTONES)
        *waited_for, total = graph.start([*milestones, *levels[-1]])
        with explained(self.client):
            for milestone in progress(waited_for, "Blocks", len(waited_for)):
                if milestone.exception() is not None:
                    milestone.result()
            result: R = total.result().value
        return result

    def _fetched(self, waiting: deque[Any]) -> Iterator[Any]:
        while waiting:
            some = [waiting.popleft() for _ in range(min(len(waiting), _FETCHED_AT_ONCE))]
            with explained(self.client):
                results = self.client.gather(some)
            yield from (result.value for result in results)


def _add(*terms: Any) -> Any:
    return reduce(operator.add, terms)
