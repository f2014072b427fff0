"""Pickles that stand alone: the rows that a fit used, wherever they were, and no source."""

import copyreg
import io
import pickle
from collections.abc import Callable
from functools import partial
from types import FunctionType
from typing import Any, TypeVar

import numpy as np
import polars as pl

from polars_recur.design.study import Study
from polars_recur.engine.recipe import Recipe
from polars_recur.engine.stores import Blocks, MemoryStore

T = TypeVar("T")

MOST_BYTES = 2**30  # brought into memory from disk or from workers
_NEVER_CHANGED = (Blocks, Recipe, Study, np.ndarray, pl.DataFrame, pl.Series, pl.Expr)


class TooLargeError(Exception):
    pass


class _Pickler(pickle.Pickler):
    """Takes fits apart by their attributes, as their own `__reduce__` would lead back here."""

    def __init__(self, fit: object) -> None:
        self.buffer, self._reduce = io.BytesIO(), type(fit).__reduce__
        super().__init__(self.buffer, pickle.HIGHEST_PROTOCOL)

    def reducer_override(self, value: Any) -> Any:
        if getattr(type(value), "__reduce__", None) is self._reduce:
            return copyreg.__newobj__, (type(value),), vars(value)  # type: ignore[attr-defined]
        return NotImplemented


class _Gatherer(_Pickler):
    _fetched = 0

    def reducer_override(self, value: Any) -> Any:
        if isinstance(value, Study) and (alone := value.without_source()) is not value:
            return _same, (alone,)
        if isinstance(value, Blocks) and (value.pending or type(value.store) is not MemoryStore):
            return _blocks, (self._fetch(value), value.cautions)
        return super().reducer_override(value)

    def _fetch(self, blocks: Blocks[Any]) -> list[Any]:
        if type(blocks.store) is MemoryStore:
            return list(blocks.each(_same))
        items = []
        for item in blocks.each(_dumped):
            self._fetched += len(item)
            if self._fetched > MOST_BYTES:
                raise TooLargeError(f"the fit's rows take over {MOST_BYTES / 2**30:g} GB")
            items.append(_Dumped(item))
        return items


class _Dumped:
    def __init__(self, data: bytes) -> None:
        self._data = data

    def __reduce__(self) -> tuple[Any, ...]:
        return pickle.loads, (self._data,)


class _Sharer(_Pickler):
    def __init__(self, fit: object) -> None:
        super().__init__(fit)
        self.shared: list[Any] = []

    def persistent_id(self, value: Any) -> int | None:
        if not isinstance(value, (*_NEVER_CHANGED, type, FunctionType)):
            return None
        self.shared.append(value)
        return len(self.shared) - 1


class _Joiner(pickle.Unpickler):
    def __init__(self, sharer: _Sharer) -> None:
        super().__init__(io.BytesIO(sharer.buffer.getvalue()))
        self._shared = sharer.shared

    def persistent_load(self, place: int) -> Any:
        return self._shared[place]


def reduced(fit: object) -> tuple[Callable[..., Any], tuple[Any, ...]]:
    """For a fit's `__reduce__`."""
    pickler = _Gatherer(fit)
    pickler.dump(fit)
    return pickle.loads, (pickler.buffer.getvalue(),)


def twin(fit: T) -> T:
    """A copy with its own cautions and caches, which shares the rows and the arrays."""
    pickler = _Sharer(fit)
    pickler.dump(fit)
    copied: T = _Joiner(pickler).load()
    return copied


def _same(value: T) -> T:
    return value


def _blocks(items: list[Any], cautions: tuple[str, ...]) -> Blocks[Any]:
    return Blocks(MemoryStore(items), (), cautions)


_dumped = partial(pickle.dumps, protocol=pickle.HIGHEST_PROTOCOL)
