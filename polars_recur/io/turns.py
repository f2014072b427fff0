"""A DuckDB connection takes one query at a time, so sources that may share one take turns."""

import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager

_TURN = threading.Lock()
_LOOK_EVERY = 0.25  # seconds
_IDLE_LOOKS = 8
_MOST_LOOKS = 2400  # in case something else keeps the process busy


@contextmanager
def turn(*, needed: bool) -> Iterator[None]:
    """Wait for the source that is being read. A relation does not say whose it is, so for any."""
    has_turn = needed and _wait()
    try:
        yield
    finally:
        if has_turn:
            _TURN.release()


def _wait() -> bool:
    """False if the process falls idle: that source then reads from this one, and waits for it."""
    idle = 0
    for _ in range(_MOST_LOOKS):
        before = time.process_time()
        if _TURN.acquire(timeout=_LOOK_EVERY):
            return True
        idle = idle + 1 if time.process_time() - before < _LOOK_EVERY / 50 else 0
        if idle == _IDLE_LOOKS:
            break
    return False
