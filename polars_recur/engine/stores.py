"""A collection of blocks, wherever they are held. Models see only `map`, `hold` and `sum`."""

import operator
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import reduce
from typing import Any, Generic, Protocol, TypeVar

from polars_recur.engine.threads import for_each_block
from polars_recur.errors import warn

T = TypeVar("T")
R = TypeVar("R")


class Store(Protocol):
    """Holds one item for each group of subjects: in memory, on disk or on a cluster."""

    def __len__(self) -> int: ...

    def each(self, function: Callable[[Any], R]) -> Iterator[R]:
        """The function's result for each item, in a fixed order."""

    def keep(self, function: Callable[[Any], Any]) -> "Store":
        """A store of the same kind with the function's results."""

    def only(self, indices: Sequence[int]) -> "Store":
        """These items, in this order."""

    def first(self, function: Callable[[Any], R]) -> R:
        """The function's result for the first item. No other is worked on."""

    def sum(self, function: Callable[[Any], R]) -> R:
        """The results added in order, in any grouping. `+` must not change its operands."""


class LocalStore(Store, Protocol):
    """A store whose items this process can reach."""

    def item(self, index: int) -> Any: ...

    def first(self, function: Callable[[Any], R]) -> R:
        return function(self.item(0))

    def sum(self, function: Callable[[Any], R]) -> R:
        return reduce(operator.add, self.each(function))


@dataclass(frozen=True)
class MemoryStore(LocalStore):
    items: Sequence[Any]

    def __len__(self) -> int:
        return len(self.items)

    def item(self, index: int) -> Any:
        return self.items[index]

    def each(self, function: Callable[[Any], R]) -> Iterator[R]:
        return for_each_block(lambda index: function(self.items[index]), len(self))

    def keep(self, function: Callable[[Any], Any]) -> "MemoryStore":
        return MemoryStore(list(self.each(function)))

    def only(self, indices: Sequence[int]) -> "MemoryStore":
        return MemoryStore([self.items[index] for index in indices])


@dataclass(frozen=True)
class _Chain:
    """Functions applied in turn. Unlike a closure, it pickles."""

    functions: tuple[Callable[[Any], Any], ...]

    def __call__(self, item: Any) -> Any:
        for function in self.functions:
            item = function(item)
        return item


@dataclass(frozen=True)
class Blocks(Generic[T]):
    """One `T` for each group of subjects.

    Functions given here may run in another thread or process: they must not change anything
    outside themselves, nor capture a `Blocks` or an object that holds one.
    """

    store: Store
    pending: tuple[Callable[[Any], Any], ...] = ()
    cautions: tuple[str, ...] = ()  # about the whole table; every fit to it repeats them

    def __len__(self) -> int:
        return len(self.store)

    def map(self, function: Callable[[T], R]) -> "Blocks[R]":
        """Apply a function whenever the blocks are next read."""
        return Blocks(self.store, (*self.pending, function), self.cautions)

    def hold(self) -> "Blocks[T]":
        """Do the pending work once, for blocks that will be read again."""
        if not self.pending:
            return self
        return Blocks(self.store.keep(_Chain(self.pending)), (), self.cautions)

    def where(self, keep: Callable[[T], object]) -> "Blocks[T]":
        """Those for which the function is true. It takes a pass."""
        kept = [index for index, is_kept in enumerate(self.map(keep).each(bool)) if is_kept]
        return Blocks(self.store.only(kept), self.pending, self.cautions)

    def cautioned(self, *cautions: str) -> "Blocks[T]":
        """Warn now, and remember for the fit."""
        for caution in cautions:
            warn(caution)
        return Blocks(self.store, self.pending, (*self.cautions, *cautions))

    def each(self, function: Callable[[T], R]) -> Iterator[R]:
        """Bring back the function's result for each block."""
        return self.store.each(_Chain((*self.pending, function)))

    def first(self, function: Callable[[T], R]) -> R:
        """The function's result for the first block."""
        result: R = self.store.first(_Chain((*self.pending, function)))
        return result

    def sum(self, function: Callable[[T], R]) -> R:
        """Add up the function's results with `+`."""
        total: R = self.store.sum(_Chain((*self.pending, function)))
        return total
