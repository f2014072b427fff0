"""Parquet that a user names by a path, a folder, a pattern or a list of these."""

import os
from pathlib import Path
from typing import Any

import polars as pl

from polars_recur.errors import DataError
from polars_recur.io.reading import paths, stored
from polars_recur.io.remote import StorageOptions
from polars_recur.io.scans import explained

_SUFFIXES = (".parquet", ".pq", ".parq")


def is_path(given: object) -> bool:
    several = given if isinstance(given, list | tuple) else [given]
    return all(isinstance(each, str | os.PathLike) for each in several)


def scan_named(given: Any, storage_options: StorageOptions | None = None) -> pl.LazyFrame:
    """Folders such as `site=a` give columns. No row is read."""
    names = list(given) if isinstance(given, list | tuple) else [given]
    if not names:
        raise DataError("the list of files is empty; check the pattern that made it")
    if any(map(paths.is_remote, names)):
        return stored.scan_urls(names, storage_options)
    with explained(names[0] if len(names) == 1 else "the files"):
        named = [paths.local(name).absolute() for name in names]
        files = [file for path in named for file in _files(path)]
        if len(set(files)) < len(files):
            twice = next(file for file in files if files.count(file) > 1)
            raise DataError(f"each file must be named once, but {twice} is named twice; remove one")
        (keys, *others) = {_partition_keys(file) for file in files}
        return stored.scan_parquet(files, hive=bool(keys) and not others and named != files[:1])


def _files(path: Path) -> list[Path]:
    if path.is_dir():
        # Spark and others leave such files as _SUCCESS, and unfinished work in _temporary.
        found = sorted(
            (
                file
                for file in path.rglob("*")
                if file.suffix.lower() in _SUFFIXES
                and file.is_file()
                and not any(map(_is_hidden, file.relative_to(path).parts))
            ),
            key=str,
        )
        if not found:
            raise DataError(
                f"the folder {path} has no .parquet file; name the files by a pattern, or load "
                "files of another kind with `read_table(path)`"
            )
        return found
    is_plain_name = path.suffix.lower() not in _SUFFIXES and not set("*?[") & set(str(path))
    if is_plain_name and path.suffix and not path.exists():
        raise DataError(
            f"there is no file {path}; one that is not Parquet needs `read_table(path)`"
        )
    found = sorted(paths.matching(path), key=str)
    for file in found:
        if file.suffix.lower() not in _SUFFIXES and paths.first_bytes(file, 4) != b"PAR1":
            raise DataError(
                f"a table is taken by its path only if it is Parquet, and {file.name} is not; load "
                "it with `read_table(path)`, or with `lazy=True` as well if it is large"
            )
    return found


def _is_hidden(name: str) -> bool:
    return name.startswith((".", "_")) and "=" not in name


def _partition_keys(file: Path) -> tuple[str, ...]:
    return tuple(name.partition("=")[0] for name in file.parent.parts if "=" in name)
