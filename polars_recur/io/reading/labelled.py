"""Stata, SAS and SPSS files, with their value labels and missing codes."""

import re
from pathlib import Path
from typing import Any

import polars as pl

from polars_recur.errors import DataError, import_extra, listing, warn
from polars_recur.io.reading import layout
from polars_recur.io.reading.columns import as_truths
from polars_recur.io.reading.numbers import without_codes
from polars_recur.io.reading.options import ReadOptions
from polars_recur.options import option

READERS = {
    ".dta": "read_dta",
    ".sav": "read_sav",
    ".zsav": "read_sav",
    ".sas7bdat": "read_sas7bdat",
    ".xpt": "read_xport",
}
# pyreadstat knows only the commonest display formats, and leaves other dates as bare numbers.
_DATE_FORMAT = re.compile(
    r"%-?t?d.*|(DATE|(DDMMYY|MMDDYY|YYMMDD)[BCDNPS]?|[BE]8601DA|WORDDAT[EX]|WEEKDAT[EX])[\d.]*"
)
_DATETIME_FORMAT = re.compile(r"%-?tc.*|(DATETIME|DATEAMPM|[BE]8601DT)[\d.]*")


def read_labelled(path: Path, options: ReadOptions) -> pl.DataFrame:
    """The table, with the values that the file declares missing as nulls."""
    readstat = import_extra("pyreadstat", extra="files", purpose=f"reading a {path.suffix} file")
    read = getattr(readstat, READERS[path.suffix.lower()])
    common = {"encoding": options.encoding, "output_format": "dict"}
    try:
        _, about = read(path, metadataonly=True, **common)
        formats = [each for each in about.original_variable_types.values() if each]
        columns, about = read(
            path,
            extra_date_formats=list(filter(_DATE_FORMAT.fullmatch, formats)),
            extra_datetime_formats=list(filter(_DATETIME_FORMAT.fullmatch, formats)),
            **common,
        )
    except (readstat.ReadstatError, readstat.PyreadstatError, UnicodeError) as error:
        raise DataError(
            f"cannot read {path} ({error}); save it again, or pass its " + option("encoding")
        ) from error
    labels = about.variable_value_labels if options.labels else {}
    return pl.DataFrame(
        _labelled(_plain(pl.Series(name, values, strict=False), options), labels.get(name, {}))
        for name, values in columns.items()
    )


def _plain(values: pl.Series, options: ReadOptions) -> pl.Series:
    """These formats have no null for text, and SAS and SPSS no type for whole numbers."""
    if values.dtype == pl.String:
        return values.str.strip_chars(layout.BLANKS).replace(["", *options.missing], None)
    if values.dtype == pl.Null:
        return values.cast(pl.Float64)
    if not values.dtype.is_numeric():
        return values
    values = without_codes(values, options.missing)
    if values.dtype.is_float():
        values = values.fill_nan(None)
        if ((values == values.floor()) & (values.abs() <= 2**53)).all():
            return values.cast(pl.Int64)
    return values


def _labelled(values: pl.Series, labels: dict[Any, str]) -> pl.Series:
    """Labels in place of codes, so that a category is not fitted as a slope."""
    if not labels:
        return values
    codes = values.drop_nulls().unique().sort().to_list()
    used = {code: labels[code].strip() for code in codes if code in labels}
    if not used:
        return values
    if len(set(used.values())) < len(codes):
        shown = listing(f"{code} = {label}" for code, label in used.items())
        warn(
            f"`{values.name}` keeps its codes, as not each has a label of its own ({shown}); list "
            "in "
            + option("missing")
            + " any that mean a missing value, or pass "
            + option("labels", False)
        )
        return values
    words = pl.Series(list(used.values()))
    if (truths := as_truths(words)) is not None:
        return values.replace_strict(codes, truths, default=None)
    if set(codes) <= {0, 1}:
        return values  # An indicator, usable as an outcome whatever its labels say.
    return values.replace_strict(codes, words, default=None, return_dtype=pl.Enum(words))
