"""Numbers, under either decimal mark, told apart from ids that only look like numbers."""

import polars as pl

from polars_recur.errors import DataError, listing, warn
from polars_recur.io.reading.options import ReadOptions, about_strays, as_text
from polars_recur.options import option
from polars_recur.values import is_text

BOTH_WAYS = r"^[+-]?[1-9][0-9]{0,2}[.,][0-9]{3}$"

_OTHER_MARK = {".": ",", ",": "."}
_TYPOGRAPHY = dict(
    zip("０１２３４５６７８９．－−\xa0\u202f\u2009’'", "0123456789.--     ", strict=True)
)
# 007, and 12E3 without the point or the sign that programs write in an exponent.
_ID_LIKE = r"^[+-]?0[0-9]|^[0-9]+[eE][0-9]+$"


def read_numbers(
    columns: dict[str, pl.Series], options: ReadOptions, *, point_is_usual: bool
) -> dict[str, pl.Series]:
    """The columns that hold numbers, as Int64 or Float64."""
    plain = {name: values.str.replace_many(_TYPOGRAPHY) for name, values in columns.items()}
    numeric = {name: values for name, values in plain.items() if _holds_numbers(values)}
    in_file = {mark for values in numeric.values() for mark in _marks_shown(values)}
    read = {}
    for name, values in numeric.items():
        mark = options.decimal or _decimal_mark(values, in_file, point_is_usual=point_is_usual)
        parsed = _parse(values, mark)
        if parsed is not None:
            _warn_if_ids_merge(values, parsed)
            read[name] = without_codes(parsed, options.missing)
    return read


def is_code(values: pl.Series, missing: tuple[str, ...]) -> pl.Series:
    """Where a number equals a missing code, so that -99 also covers -99.0."""
    return values.to_frame("x").select(_is_code(pl.first(), values.dtype, missing)).to_series()


def _is_code(values: pl.Expr, dtype: pl.DataType, missing: tuple[str, ...]) -> pl.Expr:
    """In the column's own precision: a single's 99.9 is not a double's."""
    precision = dtype if dtype.is_float() else pl.Float64()
    codes = pl.Series(missing, dtype=pl.String).cast(pl.Float64, strict=False).drop_nulls()
    as_stored = codes.cast(precision).cast(pl.Float64).to_list()
    return values.cast(pl.Float64).is_in(as_stored).fill_null(False)


def null_codes(table: pl.LazyFrame, missing: tuple[str, ...]) -> pl.LazyFrame:
    """A typed table with null for the missing codes, among numbers and in text."""
    for name, dtype in table.collect_schema().items() if missing else ():
        cell = pl.col(name)
        if dtype.is_numeric():
            table = table.with_columns(pl.when(~_is_code(cell, dtype, missing)).then(cell))
        elif is_text(dtype) or dtype == pl.Date:
            table = table.with_columns(pl.when(~cell.cast(pl.String).is_in(missing)).then(cell))
    return table


def without_codes(values: pl.Series, missing: tuple[str, ...]) -> pl.Series:
    return values.set(is_code(values, missing), None)


def _fits(values: pl.Series, mark: str) -> pl.Series:
    """Which values are numbers if `mark` is the decimal mark."""
    whole = f"([0-9]+|[1-9][0-9]{{0,2}}([{_OTHER_MARK[mark]} ][0-9]{{3}})+)"
    digits = f"({whole}([{mark}][0-9]*)?|[{mark}][0-9]+)"
    return values.str.contains(f"^[+-]?({digits}([eE][+-]?[0-9]+)?|[Ii]nf(inity)?)$")


def _holds_numbers(values: pl.Series) -> bool:
    if values.str.contains(_ID_LIKE).any():
        return False
    strays = values.filter(~(_fits(values, ".") | _fits(values, ",")))
    if 0 < 4 * len(strays) < values.count():
        warn(
            f"`{values.name}` holds numbers but also {listing(strays)}, so it was kept as text; "
            + about_strays(values.name)
        )
    return strays.is_empty()


def _marks_shown(values: pl.Series) -> set[str]:
    """The decimal marks that some value cannot do without."""
    return {mark for mark, other in _OTHER_MARK.items() if not _fits(values, other).all()}


def _decimal_mark(values: pl.Series, in_file: set[str], *, point_is_usual: bool) -> str:
    """The mark by which to read the values that fit both, such as 1,234."""
    doubtful = values.filter(values.str.contains(BOTH_WAYS))
    if doubtful.is_empty():
        return "."
    in_column = _marks_shown(values)
    if len(in_column) == 1:
        return in_column.pop()
    written = set(doubtful.str.extract("([.,])"))
    shown = in_file or ({"."} if point_is_usual and written == {"."} else set())
    evidence = f"`{values.name}` holds {listing(doubtful, most=3)}"
    if len(shown) != 1:
        raise DataError(
            f"{evidence}, where the mark may set off decimals or thousands; pass "
            + option("decimal", ".")
            + " or "
            + option("decimal", ",")
        )
    (mark,) = shown
    if not in_file and _dwarfed(doubtful, values):
        warn(
            f"{evidence} beside larger whole numbers, and was read with a decimal point; pass "
            + option("decimal")
            + " to confirm or change that"
        )
    if written != shown:
        warn(
            f"{evidence}, read as thousands because the decimal mark is {mark!r} in other "
            "columns; pass " + option("decimal") + " to confirm or change that"
        )
    return mark


def _dwarfed(doubtful: pl.Series, values: pl.Series) -> bool:
    """Whether 1.250 stands beside 950, as it would if it meant 1250."""
    whole = values.cast(pl.Int64, strict=False).drop_nulls().to_list()
    decimals = doubtful.cast(pl.Float64).to_list()
    return bool(max(whole, default=0) > max(99, *decimals))


def _parse(values: pl.Series, mark: str) -> pl.Series | None:
    """None if a whole number has more digits than its type would keep: that is an id."""

    def standard(decimal: str) -> pl.Series:
        return values.str.replace_many({" ": "", _OTHER_MARK[decimal]: "", decimal: "."})

    digits = standard(mark).zip_with(_fits(values, mark), standard(_OTHER_MARK[mark]))
    if digits.str.contains("^[+-]?[0-9]+$").all():
        whole = digits.cast(pl.Int64, strict=False)
        return whole if whole.count() == digits.count() else None
    return None if digits.str.contains("^[0-9]{16,}$").any() else digits.cast(pl.Float64)


def _warn_if_ids_merge(values: pl.Series, parsed: pl.Series) -> None:
    """Children 1.1 and 1.10 of household 1; long ids that a spreadsheet has rounded."""
    dotted = values.str.contains(r"^[0-9]+[.,][1-9]0?$")
    twins = values.filter(dotted).filter(parsed.filter(dotted).is_duplicated())
    if twins.n_unique() > parsed.filter(values.is_in(twins.to_list())).n_unique():
        warn(
            f"`{values.name}` writes one number in two ways, as in {listing(twins, most=2)}; if "
            "these are different ids, pass " + as_text(values.name)
        )
    rounded = values.filter(values.str.contains(r"^[1-9][.,][0-9]{1,5}E\+(1[1-9]|2[0-9])$"))
    if len(rounded):
        warn(
            f"`{values.name}` holds {listing(rounded, most=3)}, as a spreadsheet shortens long "
            "numbers; if these are ids their last digits are lost, so export them again as text"
        )
