"""Files out: written whole, and as tables for people who will open them in a spreadsheet."""

import os
import secrets
import shutil
from collections.abc import Callable
from pathlib import Path

import polars as pl

from polars_recur.values import is_text

# A spreadsheet takes a cell that starts so for a formula, even in quotes. -5 is only a number.
_FORMULA = r"^(\s*[-=+@＝＋－＠]|[\t\r\n])"
_NUMBER = r"^[-+]([0-9]+\.?[0-9]*|\.[0-9]+)([eE][-+]?[0-9]+)?$"


def write_whole(path: Path, write: Callable[[Path], object]) -> None:
    """A job that reads the file sees the old content or the new, never a part."""
    if path.exists() and not path.is_file():  # A pipe or a device must not be replaced.
        write(path)
        return
    target = path.resolve()
    unfinished = target.with_name(f"{target.name[:50]}.{secrets.token_hex(4)}.partial")
    try:
        write(unfinished)
        with unfinished.open("r+b") as file:
            os.fsync(file.fileno())
        if target.exists():
            shutil.copymode(target, unfinished)
        unfinished.replace(target)
    except OSError as error:
        raise OSError(f"cannot write {path}: {error.strerror}") from error
    finally:
        unfinished.unlink(missing_ok=True)


def as_csv(table: pl.DataFrame) -> str:
    """CSV in which text stays text: a cell or name such as `=1+1` is written `'=1+1`."""
    names = _marked(pl.Series(table.columns, dtype=pl.String))
    header = pl.DataFrame([names.to_list()], orient="row")
    cells = pl.DataFrame(_writable(column).alias(str(at)) for at, column in enumerate(table))
    return header.write_csv(include_header=False) + cells.write_csv(include_header=False)


def _writable(column: pl.Series) -> pl.Series:
    if column.dtype == pl.Duration:
        return column.dt.to_string("iso")
    if column.dtype == pl.Binary:
        column = column.bin.encode("hex")
    elif column.dtype.is_nested():
        column = pl.Series([None if cell is None else str(cell) for cell in column.to_list()])
    return _marked(column.cast(pl.String)) if is_text(column.dtype) else column


def _marked(text: pl.Series) -> pl.Series:
    is_formula = text.str.contains(_FORMULA) & ~text.str.contains(_NUMBER)
    return ("'" + text).zip_with(is_formula.fill_null(False), text)
