"""A progress bar for long work: shown in terminals and notebooks, silent when piped."""

import sys
from collections.abc import Iterable, Iterator
from typing import TypeVar

T = TypeVar("T")

_QUIET_SECONDS = 2.0


def progress(items: Iterable[T], label: str, total: int | None = None) -> Iterator[T]:
    """Yield the items, with a bar once the work has taken a moment."""
    in_terminal = sys.stderr is not None and sys.stderr.isatty()
    if total == 1 or not (in_terminal or "ipykernel" in sys.modules):
        yield from items
        return
    from tqdm import tqdm

    yield from tqdm(items, desc=label, total=total, delay=_QUIET_SECONDS, leave=False)
