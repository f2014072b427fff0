"""What a solver may ask of data that it cannot hold: functions of one part at a time."""

from collections.abc import Callable, Iterator
from typing import Any, Protocol, TypeVar

P_co = TypeVar("P_co", covariant=True)
R = TypeVar("R")

MOST_SUBJECTS = 4096  # in a part, so that a matrix for each of them can be held


class Parts(Protocol[P_co]):
    """Each part has whole subjects. Functions must be pure, and may be sent to a worker."""

    def map(self, function: Callable[[P_co], Any]) -> "Parts[Any]": ...

    def hold(self) -> "Parts[P_co]": ...

    def each(self, function: Callable[[P_co], R]) -> Iterator[R]: ...

    def sum(self, function: Callable[[P_co], R]) -> R: ...
