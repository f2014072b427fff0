"""Stata, SAS and SPSS files, with their value labels and missing codes."""

from pathlib import Path

import polars as pl

from polars_recur.errors import DataError, check_columns, import_extra, listing, warn
from polars_recur.io.file_labels import remember
from polars_recur.io.reading import layout
from polars_recur.io.reading.labels import with_labels
from polars_recur.io.reading.numbers import is_code, without_codes
from polars_recur.io.reading.options import ReadOptions
from polars_recur.io.reading.stacks import stacked
from polars_recur.io.reading.time_cells import TimeFormat, time_format
from polars_recur.labels import Labels
from polars_recur.options import option
from polars_recur.values import shown


def read_labelled(paths: list[Path], kind: str, options: ReadOptions) -> pl.DataFrame:
    """The table, with the values that the file declares missing as nulls."""
    parts = [_read(path, kind, options) for path in paths]
    labels = parts[0][1]
    for path, (_, others, _) in zip(paths, parts, strict=True):
        for name, own in others.items():
            known = labels.setdefault(name, {})
            if any(known.setdefault(code, label) != label for code, label in own.items()):
                raise DataError(
                    f"{path.name} gives the codes of `{name}` other labels than the files before "
                    "it; read the files one by one, and join them"
                )
    table = stacked(paths, [part for part, *_ in parts])
    check_columns([*options.text, *options.codes], table.columns)
    read = pl.DataFrame(with_labels(each, labels.get(each.name, {}), options) for each in table)
    coded = {
        name: {shown(code): label.strip() for code, label in own.items() if label.strip()}
        for name, own in labels.items()
        if read[name].dtype == table[name].dtype and read[name].equals(table[name])
    }
    remember(read, Labels(parts[0][2], coded))
    return read


def _read(
    path: Path, kind: str, options: ReadOptions
) -> tuple[pl.DataFrame, dict[str, dict[object, str]], dict[str, str]]:
    """The table, and the labels of its values and of its columns."""
    readstat = import_extra("pyreadstat", extra="files", purpose=f"reading {path.name}")
    try:
        # pyreadstat knows few display formats, and fails on a missing code that is no date.
        columns, about = getattr(readstat, f"read_{kind}")(
            path, encoding=options.encoding, output_format="dict", disable_datetime_conversion=True
        )
    except (readstat.ReadstatError, readstat.PyreadstatError, UnicodeError) as error:
        raise DataError(
            f"cannot read {path} ({error}); save it again, or pass its " + option("encoding")
        ) from error
    table = []
    for name, cells in columns.items():
        values = pl.Series(name, cells, strict=False)
        if about.readstat_variable_types[name] == "float":
            values = values.cast(pl.Float32)
        form = time_format(kind, about.original_variable_types[name])
        if form and values.dtype != pl.String and name not in options.codes:
            table.append(_times(values, form, options))
        else:
            table.append(_plain(values, options))
    of_values = {name: dict(each) for name, each in about.variable_value_labels.items()}
    of_columns = {name: (text or "").strip() for name, text in about.column_names_to_labels.items()}
    return pl.DataFrame(table), of_values, {name: text for name, text in of_columns.items() if text}


def _times(values: pl.Series, form: TimeFormat, options: ReadOptions) -> pl.Series:
    codes = values.filter(is_code(values, options.missing)).unique().sort().cast(pl.Float64)
    if len(dates := form.likely_dates(codes)):
        warn(
            f"{listing(dates)} in `{values.name}` was read as missing, as its number is in "
            + option("missing")
            + "; leave that code out if the date is real"
        )
    return form.read(_plain(values, options))


def _plain(values: pl.Series, options: ReadOptions) -> pl.Series:
    """These formats have no null for text, and most have no type for whole numbers."""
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
    # Widened as it is, the 37.8 that Stata shows would be 37.79999923706055.
    return values.cast(pl.String).cast(pl.Float64) if values.dtype == pl.Float32 else values
