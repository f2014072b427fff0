"""The JSON document around a saved fit: its format's name and version, and a checksum."""

import hashlib
import json
import os
from pathlib import Path
from typing import Any

from polars_recur.errors import DataError, RecurError
from polars_recur.io.writing import write_whole
from polars_recur.options import option
from polars_recur.version import __version__

FORMAT, VERSION = "polars-recur fit", 1

_OPENING = 4096  # bytes, within which a saved fit names its format
_OTHERS = {
    b"\x80": "it is a pickle, which `pickle.load` opens if you trust it",
    b"PAR1": "it is a Parquet file, which `read_table` opens",
}


def local(path: str | os.PathLike[str]) -> Path:
    if not isinstance(path, str | os.PathLike):
        raise RecurError(option("path") + f" must be a file's name; got a {type(path).__name__}")
    if "://" in os.fspath(path):
        raise RecurError("a saved fit is a local file; use a local path, and copy the file")
    return Path(path).expanduser()


def write(path: Path, fit: Any) -> None:
    body = _compact(fit)
    head = {"format": FORMAT, "version": VERSION, "release": __version__, "sha256": _sum(body)}
    content = f'{json.dumps(head)[:-1]},\n"fit": {body}}}\n'.encode()
    try:
        write_whole(path, lambda unfinished: unfinished.write_bytes(content))
    except OSError as error:
        raise RecurError(f"{error}; check its folder and the free space") from error


def read(path: Path) -> Any:
    """The fit's own JSON."""
    try:
        with path.open("rb") as file:
            opening = file.read(_OPENING)
            if f'"{FORMAT}"'.encode() not in opening:
                raise _foreign(path, opening)
            content = opening + file.read()
    except OSError as error:
        raise DataError(f"cannot read {path} ({error.strerror}); check the path") from error
    try:
        document = json.loads(content)
    except (ValueError, RecursionError):
        raise damaged(path, "it is cut short, or is no longer JSON") from None
    if not isinstance(document, dict) or document.get("format") != FORMAT:
        raise _foreign(path, opening)
    version = document.get("version")
    if type(version) is not int or version < 1:
        raise damaged(path, "it has no version")
    if version > VERSION:
        raise DataError(
            f"{path} is a saved fit of format {version}, and this release ({__version__}) opens "
            f"formats up to {VERSION}; upgrade polars-recur"
        )
    try:
        is_whole = _sum(_compact(document.get("fit"))) == document.get("sha256")
    except (ValueError, RecursionError):
        is_whole = False
    if not is_whole:
        raise damaged(path, "its content does not match its checksum")
    return document["fit"]


def damaged(path: Path, how: str) -> DataError:
    return DataError(f"the saved fit {path} is damaged: {how}; use another copy, or save it again")


def _foreign(path: Path, opening: bytes) -> DataError:
    if f'{{"format": "{FORMAT}"'.encode().startswith(opening):
        return damaged(path, "it is cut short" if opening else "it is empty")
    others = (what for start, what in _OTHERS.items() if opening.startswith(start))
    return DataError(
        f"{path} is not a saved fit; {next(others, 'those are written by `fit.save(path)`')}"
    )


def _compact(value: Any) -> str:
    return json.dumps(value, separators=(",", ":"), allow_nan=False)


def _sum(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()
