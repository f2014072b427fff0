"""What a worker runs, and the wrapping of the values that it is given and holds."""

import io
import pickle
from dataclasses import dataclass, field
from functools import cache
from importlib import metadata
from typing import Any

import numpy as np
import polars as pl

from polars_recur.errors import RecurError


@dataclass(frozen=True)
class Held:
    """A value that Dask does not look inside, and whose size it knows.

    By the size it spills to disk, and takes a task to its block rather than the block to the task.
    """

    value: Any = field(repr=False)  # Dask logs the arguments of a task that fails
    n_bytes: int = 0

    @staticmethod
    def of(value: Any) -> "Held":
        return Held(value, _Scales().weigh(value))

    def __sizeof__(self) -> int:
        return self.n_bytes


class _Scales(pickle.Pickler):
    """Walks through a value as pickle would, but copies none of its arrays."""

    def __init__(self) -> None:
        self._rest = io.BytesIO()
        self._arrays: dict[int, tuple[object, int]] = {}  # kept, so that no id is used twice
        super().__init__(self._rest, protocol=5)

    def weigh(self, value: Any) -> int:
        self.dump(value)
        return self._rest.tell() + sum(size for _, size in self._arrays.values())

    def reducer_override(self, value: Any) -> Any:
        if isinstance(value, np.ndarray):
            self._arrays[id(value)] = value, value.nbytes
        elif isinstance(value, pl.DataFrame | pl.Series):
            self._arrays[id(value)] = value, int(value.estimated_size())
        elif value is tuple or not (callable(value) or isinstance(value, pl.Expr)):
            return NotImplemented
        return tuple, ()


@dataclass(frozen=True)
class Packed:
    """A value as bytes, so that the scheduler passes it on without unpickling it."""

    content: bytes = field(repr=False)
    software: str

    @staticmethod
    def of(value: Any) -> "Packed":
        from distributed.protocol.pickle import dumps

        try:
            return Packed(dumps(value), software())
        except (pickle.PicklingError, TypeError, pl.exceptions.PolarsError) as error:
            raise RecurError(
                f"work for a Dask cluster must pickle, but this does not ({error}); use no open "
                "file, connection or lock in a function that you give to an expression"
            ) from None

    def unpack(self) -> Any:
        if self.software != software():
            raise RecurError(
                f"workers must run the same software as the client, which has {self.software}, "
                f"but one has {software()}; install the same builds on all of them"
            )
        return pickle.loads(self.content)


@cache
def software() -> str:
    """Workers whose hashes differed would send one subject's rows to different blocks."""
    keys = pl.DataFrame({"number": [1], "text": ["a"]})
    probe = keys.select(pl.all().hash(), both=pl.struct(pl.all()).hash()).row(0)
    try:
        version = metadata.version("polars-recur")
    except metadata.PackageNotFoundError:
        version = "from source"
    return f"polars-recur {version} and polars {pl.__version__} (hash {sum(probe) % 2**32:08x})"


def run(work: Packed | Held, *inputs: Packed | Held | int) -> Held:
    """Every task. An input comes from the client, or is the result of another task."""
    return Held.of(_opened(work)(*map(_opened, inputs)))


def _opened(given: Any) -> Any:
    if isinstance(given, Packed):
        return given.unpack()
    return given.value if isinstance(given, Held) else given
