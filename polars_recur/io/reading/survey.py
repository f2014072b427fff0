"""One pass over cells of text, keeping what it takes to type each column exactly."""

import re
from dataclasses import dataclass

import polars as pl

from polars_recur.io.reading import layout
from polars_recur.io.reading.numbers import is_code
from polars_recur.io.reading.options import ReadOptions
from polars_recur.io.scans import each_batch

_BATCH_ROWS = 500_000
_MANY = 1000
# One value of each of these forms says all there is to say, and a plain cast reads the others.
# Keeping no more holds a column of measurements or of row numbers to a small size.
_PLAIN_NUMBERS = (r"^-?(0|[1-9][0-9]{0,14})\.[0-9]{4,}$", r"^-?[1-9][0-9]{4,14}$")


@dataclass(frozen=True)
class CellSurvey:
    """Cells of text, each column's distinct values, and the rows at both ends."""

    cells: pl.LazyFrame
    distinct: dict[str, pl.Series]
    top: list[layout.Row]
    bottom: list[layout.Row]
    height: int
    point_is_usual: bool  # as the decimal mark, in this kind of file


def survey(cells: pl.LazyFrame, options: ReadOptions, *, point_is_usual: bool) -> CellSurvey:
    """Look at every row, a batch at a time."""
    top = bottom = pl.DataFrame(schema=cells.collect_schema())
    distinct = top.to_dict()
    height = 0
    for batch in each_batch(cells, _BATCH_ROWS):
        for name in distinct:
            values = batch[name]
            new = values.unique() if is_named_as_date(name) else _telling_values(values, options)
            distinct[name] = pl.concat([distinct[name], new]).unique()
        top = pl.concat([top, batch.head(layout.EDGE_ROWS)]).head(layout.EDGE_ROWS)
        bottom = pl.concat([bottom, batch.tail(layout.EDGE_ROWS)]).tail(layout.EDGE_ROWS)
        height += batch.height
    ordered = {name: values.sort().alias(name) for name, values in distinct.items()}
    return CellSurvey(cells, ordered, _rows(top), _rows(bottom), height, point_is_usual)


def together(surveys: list[CellSurvey]) -> CellSurvey:
    """Files with the same columns, one below the other."""
    first, *others = surveys
    if not others:
        return first
    return CellSurvey(
        pl.concat([each.cells for each in surveys], how="diagonal"),
        {
            name: pl.concat(each.distinct[name] for each in surveys).unique().sort()
            for name in first.distinct
        },
        first.top,
        others[-1].bottom,
        sum(each.height for each in surveys),
        all(each.point_is_usual for each in surveys),
    )


def is_named_as_date(name: str) -> bool:
    """Whether a name such as `visit_date` or `VisitDate` promises dates."""
    words = re.findall(r"[a-z]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name).lower())
    return bool({"date", "datum", "fecha", "dob", "birthdate"} & set(words))


def _telling_values(values: pl.Series, options: ReadOptions) -> pl.Series:
    # Matching a pattern costs less than hashing where nearly all values differ.
    if values.head(2 * _MANY).n_unique() > _MANY:
        return _thin(values, options).unique()
    distinct = values.unique()
    return _thin(distinct, options) if len(distinct) > _MANY else distinct


def _thin(values: pl.Series, options: ReadOptions) -> pl.Series:
    for form in _PLAIN_NUMBERS:
        plain = values.str.contains(form).fill_null(False)
        if options.missing:
            plain &= ~is_code(values.cast(pl.Float64, strict=False), options.missing)
        values = pl.concat([values.filter(~plain), values.filter(plain).head(10)])
    return values


def _rows(frame: pl.DataFrame) -> list[layout.Row]:
    return list(frame.fill_null("").iter_rows())
