"""Cells of text to typed columns.

Each column is judged on its distinct values alone. What comes out is an expression: polars' own
cast where that gives the right answer, with a look-up for the values where it does not.
"""

import polars as pl

from polars_recur.errors import check_columns, listing, warn
from polars_recur.io.reading import dates, durations, layout, numbers
from polars_recur.io.reading.options import ReadOptions, as_text
from polars_recur.io.reading.survey import CellSurvey, is_named_as_date, survey, together
from polars_recur.options import option
from polars_recur.values import BINARY_WORDS

# Missing among numbers, dates or yes and no, but possibly a level among words.
_MISSING_UNLESS_TEXT = r"(?i)^(na|n/a|n\.a\.?|nan|null|[-–—]|\.[a-z])$"
_SHEET_ERROR = r"^#(DIV/0!|VALUE!|REF!|NAME\?|NUM!|NULL!|#+)$"


def type_columns(surveys: list[CellSurvey], options: ReadOptions) -> pl.LazyFrame:
    """The table proper, typed, without its empty rows and its empty unnamed columns."""
    check_columns(options.text, surveys[0].distinct)
    found = together([_without_margins(each, options) for each in surveys])
    bare = {name: _bare(values, options) for name, values in found.distinct.items()}
    typed = _type_all(bare, options, point_is_usual=found.point_is_usual)
    table = found.cells.select(
        _conversion(found.distinct[name], typed[name]).alias(name)
        for at, name in enumerate(bare)
        if name != layout.unnamed(at) or bare[name].count()
    )
    if all(values.has_nulls() for values in typed.values()):
        return table.filter(pl.any_horizontal(pl.all().is_not_null()))
    return table


def as_truths(words: pl.Series) -> pl.Series | None:
    """Booleans, if every value is yes, no, true or false."""
    truths = words.str.to_lowercase().replace_strict(BINARY_WORDS, default=None).cast(pl.Boolean)
    return truths if truths.count() == words.count() > 0 else None


def _without_margins(found: CellSurvey, options: ReadOptions) -> CellSurvey:
    """Leave out a row of units, a footer, and the header where joined files repeat it."""
    first = layout.count_unit_rows(found.top)
    footer = layout.count_footer_rows(found.bottom)
    cells = found.cells
    if first or footer:
        cells = cells.slice(first, found.height - first - footer)
    repeats = all(name in values for name, values in found.distinct.items())
    if repeats and len(found.distinct) > 1:
        cells = cells.remove(
            pl.all_horizontal(pl.nth(at) == name for at, name in enumerate(found.distinct))
        )
    if cells is found.cells:
        return found
    return survey(cells, options, point_is_usual=found.point_is_usual)


def _bare(values: pl.Series, options: ReadOptions) -> pl.Series:
    """Without the spaces around, with accents in one form, and null where missing."""
    # Exports write ="007" so that a spreadsheet keeps the zeros.
    unquoted = values.str.replace(r'^(?: +|=)"(.*)" *$', "$1")
    bare = unquoted.str.strip_chars(layout.BLANKS).str.normalize("NFC")
    codes = ["", *options.missing]
    if values.name not in options.text:
        errors = bare.filter(bare.str.contains(_SHEET_ERROR))
        if len(errors):
            warn(f"`{values.name}` holds spreadsheet errors, read as missing: {listing(errors)}")
        if "NA" not in codes:
            _warn_if_na_is_a_code(bare)
        codes += [*layout.MISSING, *errors]
    return _null_where(bare, bare.is_in(codes))


def _null_where(values: pl.Series, mask: pl.Series) -> pl.Series:
    return values.set(mask.fill_null(False), None)


def _warn_if_na_is_a_code(bare: pl.Series) -> None:
    others = bare.filter(~bare.is_in(["", "NA", "NO"]))
    if "NA" in bare and len(others) and others.str.contains("^[A-Z]{2}$").all():
        warn(
            f"NA in `{bare.name}` was read as missing, but may be a code like {listing(others, 3)}"
            "; pass "
            + as_text(bare.name)
            + " to keep it, or "
            + option("missing", ["NA"])
            + " to confirm"
        )


def _type_all(
    bare: dict[str, pl.Series], options: ReadOptions, *, point_is_usual: bool
) -> dict[str, pl.Series]:
    """Numbers and dates are settled across the file: one column can show how to read another."""
    free = {
        name: _null_where(values, values.str.contains(_MISSING_UNLESS_TEXT))
        for name, values in bare.items()
        if name not in options.text
    }
    free = {name: values for name, values in free.items() if values.count()}
    typed = numbers.read_numbers(free, options, point_is_usual=point_is_usual)
    for name, values in typed.items():
        if is_named_as_date(name):
            typed[name] = dates.from_numbers(values)
    rest = {name: values for name, values in free.items() if name not in typed}
    typed |= dates.read_dates(rest, options.date_order, options.time_zone)
    for name, values in rest.items():
        if (truths := as_truths(values)) is not None:
            typed[name] = truths
        elif (spans := durations.read(values)) is not None:
            typed[name] = spans
    return bare | typed


def _conversion(raw: pl.Series, typed: pl.Series) -> pl.Expr:
    """An expression that turns each of `raw` into its counterpart in `typed`."""
    cell = pl.col(raw.name)
    if typed.dtype in (pl.Boolean, pl.Duration) or getattr(typed.dtype, "time_zone", None):
        return cell.replace_strict(raw, typed, default=None)
    if typed.dtype == pl.Date:
        plain = cell.str.to_date("%Y-%m-%d", strict=False)
    elif isinstance(typed.dtype, pl.Datetime):
        form = "%Y-%m-%dT%H:%M:%S%.f" if raw.str.contains("T").any() else "%Y-%m-%d %H:%M:%S%.f"
        plain = cell.str.to_datetime(form, time_unit="us", strict=False)
    else:
        plain = cell.cast(typed.dtype, strict=False)
    differs = raw.to_frame().select(plain).to_series().ne_missing(typed)
    if not differs.any():
        return plain
    return cell.replace_strict(
        raw.filter(differs), typed.filter(differs), default=plain, return_dtype=typed.dtype
    )
