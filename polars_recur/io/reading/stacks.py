"""Several files as one table."""

from collections.abc import Collection, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

import polars as pl

from polars_recur.errors import DataError, listing


@contextmanager
def naming(path: Path, *, among: int) -> Iterator[None]:
    """Say which of several files an error is about."""
    try:
        yield
    except DataError as error:
        if among == 1:
            raise
        raise DataError(f"{path.name}: " + error.args[0]) from error


def check_same_columns(paths: Sequence[Path], columns: Sequence[Collection[str]]) -> None:
    for path, own in zip(paths, columns, strict=True):
        if differing := sorted(set(own) ^ set(columns[0])):
            raise DataError(
                f"files that are read together need the same columns, but only one of "
                f"{paths[0].name} and {path.name} has {listing(differing)}; read them one by one"
            )


def stacked(paths: Sequence[Path], tables: Sequence[pl.DataFrame]) -> pl.DataFrame:
    """Typed tables, one below the other."""
    if len(tables) == 1:
        return tables[0]
    check_same_columns(paths, [table.columns for table in tables])
    return pl.DataFrame(_column([table[name] for table in tables]) for name in tables[0].columns)


def _column(parts: list[pl.Series]) -> pl.Series:
    types = list(dict.fromkeys(part.dtype for part in parts if part.count())) or [parts[0].dtype]
    enums = [each.categories for each in types if isinstance(each, pl.Enum)]
    if len(enums) == len(types):
        types = [pl.Enum(pl.concat(enums).unique(maintain_order=True))]
        parts = [part.cast(pl.String) for part in parts]
    elif len(types) > 1 and all(each.is_numeric() for each in types):
        types = [pl.Float64()]
    if len(types) > 1:
        raise DataError(
            f"`{parts[0].name}` is {types[0]} in one file and {types[1]} in another; read them one "
            "by one, and give it one type"
        )
    return pl.concat(part.cast(types[0]) for part in parts)
