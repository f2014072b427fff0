"""Parquet and Arrow files, which say their own types."""

import base64
import re
from collections.abc import Sequence
from pathlib import Path

import polars as pl

from polars_recur.io import remote
from polars_recur.io.foreign import from_arrow, with_periods_as_dates
from polars_recur.io.scans import explained


def scan_parquet(source: Path | list[Path], *, hive: bool | None = None) -> pl.LazyFrame:
    """Files, or a folder with partitions such as `year=2021`."""
    files = [source] if isinstance(source, Path) and source.is_file() else source
    if isinstance(files, list) and _has_odd_offset(files[0]):
        import pyarrow.parquet as pq

        return pl.concat(from_arrow(pq.ParquetFile(each).read()) for each in files).lazy()
    # This reads the schema, so a damaged file fails here and not in the middle of a fit.
    rows = pl.scan_parquet(source, glob=False, hive_partitioning=hive)
    return with_periods_as_dates(rows)


def scan_urls(urls: Sequence[str], options: remote.StorageOptions | None) -> pl.LazyFrame:
    """Parquet objects, folders or patterns in a store."""
    is_several = len(urls) > 1 or "*" in urls[0]
    with explained():
        rows = pl.scan_parquet(
            list(urls),
            storage_options=remote.checked(options),
            hive_partitioning=is_several or None,
        )
        return with_periods_as_dates(rows)


def scan_arrow_files(paths: Sequence[Path]) -> pl.LazyFrame:
    return with_periods_as_dates(pl.scan_ipc(list(paths), glob=False))


def _has_odd_offset(path: Path) -> bool:
    """polars panics at a zone such as +05:30, which pandas writes."""
    schema = base64.b64decode(pl.read_parquet_metadata(path).get("ARROW:schema", ""))
    return bool(re.search(rb"[-+]\d\d:(15|30|45)\0", schema))
