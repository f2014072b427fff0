"""The rows that a query sends to Python, held on disk until the last has arrived."""

from __future__ import annotations

import tempfile
import threading
from collections.abc import Iterable
from typing import TYPE_CHECKING

import polars as pl

from polars_recur.errors import DataError

if TYPE_CHECKING:
    import pyarrow as pa

_ARGUMENTS = "__recur_arguments"


class Spool:
    """Takes the batches of `_recur_send`, from any thread.

    `arguments` maps each column argument that was given, such as `id`, to its column's name.
    """

    def __init__(self) -> None:
        self.arguments: dict[str, str] = {}
        self.n_rows = 0
        self._enums = pl.Schema()
        self._lock = threading.Lock()
        self._file = tempfile.TemporaryFile()  # noqa: SIM115
        self._writer: pa.RecordBatchFileWriter | None = None

    def add(self, rows: pa.StructArray) -> None:
        import pyarrow as pa

        columns = _fields(rows)
        arguments, used = {}, set(columns)
        for option, argument in _fields(columns.pop(_ARGUMENTS)).items():
            if (name := argument.field("name")[0].as_py()) is not None:
                parts = _fields(argument)
                as_text = "as_text" in parts and parts["as_text"][0].as_py()
                arguments[option] = name = f"{name}::VARCHAR" if as_text and name in used else name
                columns[name] = parts["text" if as_text else "values"]
        for name, column in columns.items():
            if pa.types.is_interval(column.type) or isinstance(column.type, pa.BaseExtensionType):
                raise DataError(
                    f"a fit cannot read `{name}` in its type; cast it to a number or text"
                )
        batch = pa.record_batch(columns)
        with self._lock:
            if self._writer is None:
                self._writer = pa.ipc.new_file(self._file, batch.schema)
                self.arguments = arguments
                self._enums = pl.Schema(_enums(columns))
            self._writer.write(batch)
            self.n_rows += len(batch)

    def scan(self, names: Iterable[str]) -> pl.LazyFrame:
        """All the rows. Of `names`, those not sent are null, so that errors can suggest them."""
        if self._writer is not None:
            self._writer.close()
        self._file.flush()
        self._file.seek(0)
        rows = pl.scan_ipc(self._file).cast(self._enums)
        sent = rows.collect_schema()
        return rows.with_columns(pl.lit(None).alias(name) for name in names if name not in sent)

    def close(self) -> None:
        self._file.close()


def _fields(rows: pa.StructArray) -> dict[str, pa.Array]:
    return dict(zip(rows.type.names, rows.flatten(), strict=True))


def _enums(columns: dict[str, pa.Array]) -> dict[str, pl.Enum]:
    """An ENUM keeps its order, and so its reference level."""
    return {
        name: pl.Enum(column.dictionary.to_pylist())
        for name, column in columns.items()
        if hasattr(column, "dictionary")
    }
