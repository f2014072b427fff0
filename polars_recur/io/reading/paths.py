"""From what a user gives as a path to the files that it stands for, and the kind of each."""

import bz2
import glob
import gzip
import lzma
import os
import re
import shutil
import tempfile
from collections.abc import Callable, Sequence
from io import BytesIO
from pathlib import Path
from typing import IO, Any, Literal, TypeAlias

from polars_recur.errors import DataError, RecurError, suggestion

File: TypeAlias = str | os.PathLike[str] | IO[bytes] | IO[str] | bytes
Files: TypeAlias = File | Sequence[File]
Kind = Literal["text", "workbook", "parquet", "arrow", "r", "dta", "sav", "sas7bdat", "xport"]

_BY_START: dict[bytes, Kind] = {
    b"PAR1\x15": "parquet",
    b"ARROW1": "arrow",
    b"PK\x03\x04": "workbook",
    b"\xd0\xcf\x11\xe0": "workbook",
    b"<stata_dta>": "dta",
    b"$FL2@": "sav",
    b"$FL3@": "sav",
    bytes(12) + b"\xc2\xea\x81\x60": "sas7bdat",
    b"HEADER RECORD*******LIB": "xport",
    b"X\n\0\0\0": "r",
    **{b"RD%c%d\n" % (form, version): "r" for form in b"XA" for version in (2, 3)},
}
_BY_SUFFIX: dict[str, Kind] = {
    ".parquet": "parquet",
    ".pq": "parquet",
    ".dta": "dta",
    ".sav": "sav",
    ".zsav": "sav",
    ".sas7bdat": "sas7bdat",
    ".xpt": "xport",
    ".rds": "r",
    ".rda": "r",
    ".rdata": "r",
}
_IN_FOLDERS = {*_BY_SUFFIX, ".csv", ".tsv", ".gz", ".arrow", ".feather", ".xlsx", ".xls", ".ods"}
_NOT_READ = {".json", ".jsonl", ".xml", ".html", ".pdf", ".docx", ".zip"}


def is_remote(path: object) -> bool:
    return isinstance(path, str) and bool(re.match(r"(?!file:)[a-z][a-z0-9]+://", path))


def local(path: str | os.PathLike[str]) -> Path:
    """With `~` as the home folder, and without `file://`."""
    return Path(os.path.expanduser(os.fsdecode(path).removeprefix("file://")))  # noqa: PTH111


def files_of(given: Files, scratch: Callable[[], Path]) -> list[Path]:
    """Files on disk. What is not one, such as a pipe, is copied to the folder `scratch()`."""
    if isinstance(given, list | tuple):
        if not given:
            raise DataError("the list of files is empty; check the pattern that made it")
        return [file for each in given for file in files_of(each, scratch)]
    if isinstance(given, bytes):
        given = BytesIO(given)
    if not isinstance(given, str | os.PathLike):
        if not hasattr(given, "read"):
            raise RecurError(
                f"`path` must be a path, an open file or a list; got a {type(given).__name__}"
            )
        return [_unpacked(_copied(given, str(getattr(given, "name", "")), scratch), scratch)]
    path = local(given)
    if path.exists() and not (path.is_file() or path.is_dir()):
        with path.open("rb") as pipe:
            return files_of(pipe, scratch)
    return [_unpacked(each, scratch) for each in matching(path)]


def matching(path: Path) -> list[Path]:
    """The file, the tables in the folder, or the files that fit the pattern, in order of name."""
    if path.is_file():
        return [path]
    if path.is_dir():
        found = [each for each in path.iterdir() if each.suffix.lower() in _IN_FOLDERS]
        problem = f"{path} is a folder with no tables in it; name a file, or a pattern"
    elif "*" in str(path) or "?" in str(path) or "[" in str(path):
        found = list(map(Path, glob.glob(str(path), recursive=True)))  # noqa: PTH207
        problem = f"cannot read {path}: no file matches it"
    else:
        nearby = [each.name for each in path.parent.glob(f"*{path.suffix}")]
        hint = f"; {suggestion(path.name, nearby)}" if nearby else ""
        raise DataError(f"there is no file {path}{hint}")
    # A spreadsheet keeps ~$name beside a file that is open.
    found = [each for each in found if each.is_file() and not each.name.startswith((".", "~$"))]
    if not found:
        raise DataError(problem)
    return sorted(found)


def kind_of(path: Path) -> Kind:
    """Go by the first bytes before the extension: exports are often misnamed."""
    start, suffix = first_bytes(path, 32), path.suffix.lower()
    if not start:
        raise DataError(f"{path.name} is empty; export it again")
    if suffix in _NOT_READ:
        raise DataError(f"{suffix} files are not read; save the table as CSV or Parquet")
    return _kind_shown(start) or _BY_SUFFIX.get(suffix, "text")


def first_bytes(path: Path, size: int = -1) -> bytes:
    """Of a gzip file's content, which polars reads where it lies."""
    with gzip.open(path) if _start(path).startswith(b"\x1f\x8b") else path.open("rb") as file:
        return file.read(size)


def _kind_shown(start: bytes) -> Kind | None:
    return next((kind for mark, kind in _BY_START.items() if start.startswith(mark)), None)


def _start(path: Path) -> bytes:
    with path.open("rb") as file:
        return file.read(10)


def _unpacked(path: Path, scratch: Callable[[], Path]) -> Path:
    start = _start(path)
    unpack: Callable[[Path], Any]
    if start.startswith(b"BZh") and start.endswith(b"1AY&SY"):
        unpack = bz2.open
    elif start.startswith(b"\xfd7zXZ"):
        unpack = lzma.open
    elif start.startswith(b"\x28\xb5\x2f\xfd"):
        unpack = _open_zstd
    elif start.startswith(b"\x1f\x8b") and _kind_shown(first_bytes(path, 32)):
        unpack = gzip.open
    else:
        return path
    with unpack(path) as content:
        return _copied(content, re.sub(r"\.(gz|bz2|xz|zst)$", "", path.name), scratch)


def _open_zstd(path: Path) -> Any:
    import pyarrow as pa

    return pa.input_stream(path, compression="zstd")


def _copied(file: Any, name: str, scratch: Callable[[], Path]) -> Path:
    path = Path(tempfile.mkdtemp(dir=scratch())) / (Path(name).name or "the file")
    try:
        is_text = isinstance(file.read(0), str)
        with path.open("w", encoding="utf-8", newline="") if is_text else path.open("wb") as copy:
            shutil.copyfileobj(file, copy)
    except ValueError as error:  # closed, or not in the encoding that it was opened with
        raise DataError(f'cannot read {path.name}: {error}; open it with "rb"') from error
    return path
