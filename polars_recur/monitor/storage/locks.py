"""A lock on a store that lasts until it is released.

DuckDB's own is a POSIX record lock, which a process loses when it closes any descriptor of the
file, as a copy or a second reader does. These locks belong to one descriptor instead. They conflict
with DuckDB's, so they keep out every DuckDB client, and not only other monitors.
"""

import errno
import os
import struct
import sys
from contextlib import suppress
from pathlib import Path

if sys.platform != "win32":  # there DuckDB's lock belongs to its handle already
    import fcntl

_FAR_BYTE = 2**62
_NOT_OFFERED = (errno.EINVAL, errno.ENOLCK, errno.EOPNOTSUPP, errno.EOVERFLOW)


class FileLock:
    """Raises BlockingIOError if it cannot be had. Take it after DuckDB has opened the file."""

    def __init__(self, path: Path, *, shared: bool = False) -> None:
        self._descriptor: int | None = None
        if sys.platform == "win32":
            return
        descriptor = os.open(path, os.O_RDONLY if shared else os.O_RDWR)
        try:
            _lock(descriptor, fcntl.F_RDLCK if shared else fcntl.F_WRLCK)
        except OSError as error:
            if error.errno not in _NOT_OFFERED:  # otherwise DuckDB's own lock is all there is
                os.close(descriptor)
                raise BlockingIOError(*error.args) from error
        self._descriptor = descriptor

    def release(self) -> None:
        descriptor, self._descriptor = self._descriptor, None
        if descriptor is not None:
            with suppress(OSError):  # closing is not enough while a forked child has a duplicate
                _lock(descriptor, fcntl.F_UNLCK)
            os.close(descriptor)


def is_held(path: Path) -> bool:
    """Whether someone has this file's lock, and does not share it."""
    try:
        FileLock(path, shared=True).release()
    except (FileNotFoundError, PermissionError):
        return False
    except BlockingIOError:
        return True
    return False


def _lock(descriptor: int, kind: int) -> None:
    """This process first gives up the part of DuckDB's lock that the new one would run into."""
    if sys.platform == "linux":
        fcntl.lockf(descriptor, fcntl.LOCK_UN, 1, _FAR_BYTE)
        request = struct.pack("hhqqi4x", kind, os.SEEK_SET, _FAR_BYTE, 1, 0)
        fcntl.fcntl(descriptor, fcntl.F_OFD_SETLK, request)
    else:  # on macOS and the BSDs, `flock` and record locks exclude each other
        how = {fcntl.F_RDLCK: fcntl.LOCK_SH, fcntl.F_WRLCK: fcntl.LOCK_EX}.get(kind, fcntl.LOCK_UN)
        fcntl.lockf(descriptor, fcntl.LOCK_UN)
        fcntl.flock(descriptor, how | fcntl.LOCK_NB)
