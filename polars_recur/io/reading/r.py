"""Data frames in R's .rds, .rda and .RData files.

`rdata` parses the file. Its conversion to pandas is not used, as that drops dates and zones.
"""

import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from polars_recur.errors import (
    DataError,
    RecurError,
    check_columns,
    import_extra,
    listing,
    suggestion,
    warn,
)
from polars_recur.io.foreign import check_distinct
from polars_recur.io.reading.labels import with_labels
from polars_recur.io.reading.numbers import without_codes
from polars_recur.io.reading.options import ReadOptions
from polars_recur.io.reading.time_cells import TimeFormat
from polars_recur.io.zones import check_zone
from polars_recur.options import option

_SECONDS = {"secs": 1, "mins": 60, "hours": 3600, "days": 86_400, "weeks": 604_800}
_LATIN1, _UTF8 = 4, 8  # the flags of a string


def read_r(path: Path, options: ReadOptions) -> pl.DataFrame:
    """The file's one data frame, or the one that `sheet` names."""
    rdata = import_extra("rdata", extra="files", purpose="reading an R file")
    try:
        with warnings.catch_warnings(action="ignore"):  # about the file's extension
            parsed = rdata.parser.parse_data(path.read_bytes())
    except (ValueError, NotImplementedError, AssertionError, LookupError, RuntimeError) as error:
        raise DataError(
            f"cannot read {path.name} ({error}); in R, save the data frame alone with saveRDS"
        ) from error
    reader = _Converter(options, options.encoding or parsed.extra.encoding or "utf-8")
    frames = dict(reader.frames(parsed.object, path.stem))
    columns = list(reader.columns(_choose(frames, options.sheet)))
    check_distinct(names := [column.name for column in columns])
    check_columns([*options.text, *options.codes], names)
    return pl.DataFrame(columns)


def _choose(frames: dict[str, Any], wanted: str | int | None) -> Any:
    if not frames:
        raise DataError("the file holds no data frame; in R, make one with as.data.frame")
    if wanted is None and len(frames) > 1:
        raise DataError(
            f"the file holds several data frames, {listing(frames, most=20)}; choose one, as in "
            + option("sheet", next(iter(frames)))
        )
    numbered = {str(number): each for number, each in enumerate(frames.values(), 1)}
    found = (numbered | frames).get(str(wanted or 1))
    if found is None:
        raise DataError(f"the file has no data frame {wanted!r}; {suggestion(str(wanted), frames)}")
    return found


def _factor(ranks: pl.Series, levels: pl.Series, options: ReadOptions) -> pl.Series:
    """Its codes are the numbers that its levels spell, if they do: factor(c(0, 3)) is not 1, 2."""
    levels = levels.replace(list(options.missing), None)
    words, numbers = levels.gather(ranks - 1).alias(ranks.name), levels.cast(pl.Int64, strict=False)
    if ranks.name in options.text:
        return words
    if ranks.name in options.codes or set(levels.drop_nulls()) == {"0", "1"}:
        if numbers.count() == levels.count():
            return words.cast(pl.Int64)
        return ranks.set(words.is_null(), None)
    return words.cast(pl.Enum(levels.drop_nulls().unique(maintain_order=True)))


def _type(item: Any) -> str:
    return str(item.info.type.name)


class _Converter:
    """From rdata's tree of R objects."""

    def __init__(self, options: ReadOptions, encoding: str) -> None:
        self._options, self._encoding = options, encoding

    def frames(self, item: Any, name: str) -> Iterator[tuple[str, Any]]:
        """Those that were saved, also within a list."""
        if _type(item) == "LIST":
            for each, value in self._pairs(item).items():
                yield from self.frames(value, each)
        elif "data.frame" in self._words(item, "class"):
            yield name, item
        elif _type(item) == "VEC":
            names = self._words(item, "names") or list(map(str, range(1, len(item.value) + 1)))
            for each, value in zip(names, item.value, strict=True):
                yield from self.frames(value, f"{name}${each}")

    def columns(self, frame: Any) -> Iterator[pl.Series]:
        names = self._words(frame, "names")
        rows = self._words(frame, "row.names")
        if not all(row.isdecimal() for row in rows) and "rownames" not in names:
            yield pl.Series("rownames", rows)
        for name, item in zip(names, frame.value, strict=True):
            if _type(item) not in ("LGL", "INT", "REAL", "STR"):
                warn(f"`{name}` is a list or another object of R, and was left out")
                continue
            values, about = self._vector(item).alias(name), self._pairs(item.attributes)
            if "dim" not in about or len(about["dim"].value) == 1:
                yield self._typed(values, item)
                continue
            height = int(about["dim"].value[0])  # a matrix, such as Surv(time, status)
            parts = self._texts(about["dimnames"].value[-1]) if "dimnames" in about else []
            for at in range(len(values) // max(height, 1)):
                part = name if len(values) == height else f"{name}.{(parts[at:] or [at + 1])[0]}"
                yield self._typed(values.slice(at * height, height).alias(part), item)

    def _typed(self, values: pl.Series, item: Any) -> pl.Series:
        options, classes = self._options, self._words(item, "class")
        about = self._pairs(item.attributes)
        if "integer64" in classes:
            whole = pl.Series(values.name, np.asarray(item.value, np.float64).view(np.int64))
            values = whole.replace(-(2**63), None)
        if "factor" in classes:
            return _factor(values, self._vector(about["levels"]), options)
        if values.name not in options.codes and (times := self._times(values, item)) is not None:
            return times
        if values.dtype == pl.String:
            values = values.replace(list(options.missing), None)
        elif values.dtype.is_numeric():
            values = without_codes(values, options.missing)
            values = values.fill_nan(None) if values.dtype.is_float() else values
        if values.dtype.is_float() and ((values % 1 == 0) & (values.abs() <= 2**53)).all():
            values = values.cast(pl.Int64)  # R's whole numbers are mostly doubles
        if "na_values" in about:
            values = values.replace(self._vector(about["na_values"]).cast(values.dtype), None)
        if "na_range" in about:
            values = values.set(values.is_between(*about["na_range"].value).fill_null(False), None)
        labels = about.get("labels")
        named = (
            zip(self._vector(labels), self._words(labels, "names"), strict=False) if labels else ()
        )
        return with_labels(values, dict(named), options)

    def _times(self, values: pl.Series, item: Any) -> pl.Series | None:
        classes = self._words(item, "class")
        if not {"Date", "POSIXct", "difftime"} & set(classes):
            return None
        values = (
            values.cast(pl.Float64).fill_nan(None).replace([np.inf, -np.inf], None)
        )  # min() of no dates
        if "Date" in classes:
            return TimeFormat("date", 86_400).read(values)
        if "difftime" in classes:
            unit = _SECONDS[self._words(item, "units")[0]]
            return TimeFormat("time" if "hms" in classes else "duration", unit).read(values)
        moments = TimeFormat("datetime").read(values).dt.replace_time_zone("UTC")
        zone = self._options.time_zone or next(iter(self._words(item, "tzone")), "")
        try:
            check_zone(zone)
        except RecurError:
            warn(
                f"`{values.name}` names no known time zone, and was read in UTC; for the local day "
                "pass " + option("time_zone", ...)
            )
            return moments
        return moments.dt.convert_time_zone(zone)

    def _vector(self, item: Any) -> pl.Series:
        if _type(item) == "STR":
            return pl.Series(self._texts(item), dtype=pl.String)
        data = np.ma.getdata(item.value)
        values = pl.Series(data.astype({"LGL": bool, "INT": np.int64}.get(_type(item), float)))
        return values.set(pl.Series(np.ma.getmaskarray(item.value)), None)

    def _pairs(self, item: Any) -> dict[str, Any]:
        """A pairlist, which holds attributes, or the objects of an .rda file."""
        found = {}
        while item is not None and _type(item) == "LIST" and item.tag is not None:
            symbol = item.tag.referenced_object or item.tag
            found[self._text(symbol.value)], item = item.value
        return found

    def _words(self, item: Any, attribute: str) -> list[Any]:
        value = self._pairs(item.attributes).get(attribute)
        return [] if value is None else self._texts(value)

    def _texts(self, item: Any) -> list[Any]:
        return [self._text(each) for each in item.value] if _type(item) == "STR" else []

    def _text(self, item: Any) -> Any:
        flags = item.info.gp
        encoding = "cp1252" if flags & _LATIN1 else "utf-8" if flags & _UTF8 else self._encoding
        try:
            return None if item.value is None else item.value.decode(encoding)
        except (UnicodeError, LookupError):
            raise DataError(
                f"the file's text is not {encoding}, as {item.value!r} shows; pass its "
                + option("encoding")
            ) from None
