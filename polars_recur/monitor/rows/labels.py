"""Ids and other labels, which spreadsheets respell: `007` comes back as `7`, or as `7.0`."""

import polars as pl

from polars_recur.errors import DataError, listing, plural, warn

_WHOLE = r"^\+?0*(\d+?)(?:\.0*)?$"
_ROUNDED = r"^\d(?:\.\d+)?E\+\d+$"
_EXACT: dict[object, int] = {pl.Float16: 2**11, pl.Float32: 2**24, pl.Float64: 2**53}


def plain(text: pl.Series) -> pl.Series:
    """Without the spaces around it, and a whole number without its idle zeros."""
    return text.str.strip_chars().str.replace(_WHOLE, "$1")


def as_text(numbers: pl.Series) -> pl.Series:
    text = numbers.cast(pl.String)
    return text if numbers.dtype.is_integer() else text.str.replace(r"\.0*$", "")


def as_whole(name: str, text: pl.Series, dtype: pl.DataType) -> pl.Series | None:
    """Text in a column of whole numbers, or None if some of it is no such number."""
    seen = text.unique().drop_nulls().sort()
    numbers = plain(seen).cast(pl.UInt128 if dtype == pl.UInt128 else pl.Int128, strict=False)
    if numbers.has_nulls():
        return None
    if len(alike := seen.filter(numbers.is_duplicated())):
        raise DataError(
            f"`{name}` holds whole numbers in the store, so it cannot tell {listing(alike)} apart; "
            "write each one way, or give those that differ different numbers"
        )
    return text.replace_strict(seen, numbers, default=None)


def check_ids(name: str, ids: pl.Series) -> None:
    """Refuse ids that have lost digits, as several subjects would become one."""
    if ids.dtype.is_float():
        wrong = ids.filter(ids.abs() > _EXACT[ids.dtype.base_type()])
    elif ids.dtype == pl.String:
        wrong = ids.filter(ids.str.contains(_ROUNDED))
    else:
        return
    if len(wrong):
        raise DataError(
            f"`{name}` has {listing(wrong.unique().sort())}, which has lost its last digits, as in "
            "a spreadsheet; export the column again as text"
        )


def respelled(name: str, text: pl.Series, known: pl.Series, *, were_numbers: bool) -> pl.Series:
    """Labels as the store spells them. `known` are its own; all are String."""
    seen = text.unique().drop_nulls()
    is_known = seen.is_in(known.implode())
    doubtful = seen if were_numbers else seen.filter(~is_known)
    if doubtful.is_empty() or known.is_empty():
        return text
    given = pl.DataFrame({"given": doubtful, "key": plain(doubtful)})
    pairs = given.join(pl.DataFrame({"stored": known, "key": plain(known)}), on="key").sort("given")
    is_ambiguous = pairs["given"].is_duplicated()
    if len(bare := pairs.filter(is_ambiguous & (pairs["given"] == pairs["key"]))):
        first = bare.filter(given=bare["given"][0])
        raise DataError(
            f"`{name}` has {first['given'][0]}, which could be the store's "
            f"{listing(first['stored'].sort())}; send it as text, written as in the store"
        )
    pairs = pairs.filter(pl.col("given") != pl.col("stored"))
    is_apart = pl.col("given").is_duplicated() | pl.col("stored").is_in(seen.implode())
    new = doubtful.filter(~doubtful.is_in(pl.concat([known, pairs["given"]]).implode()))
    _question(name, pl.concat([pairs.filter(is_apart).drop("key"), _in_other_case(new, known)]))
    same = pl.concat([pairs.filter(~is_apart).drop("key"), _padded(new, known)])
    if same.is_empty():
        return text
    more = f", and likewise {plural(len(same) - 1, 'other')}" if len(same) > 1 else ""
    warn(f"took {same['given'][0]!r} in `{name}` as the store's {same['stored'][0]!r}{more}")
    return text.replace(same["given"], same["stored"])


def _padded(new: pl.Series, known: pl.Series) -> pl.DataFrame:
    """Where all of the store's labels are numbers of one width, new ones get their zeros back."""
    widths = known.str.len_bytes().unique()
    if len(widths) > 1 or not known.str.starts_with("0").any() or known.str.contains(r"\D").any():
        new = new.clear()
    short = new.filter(new.str.contains(r"^[1-9]\d*$") & (new.str.len_bytes() < widths[0])).sort()
    pairs = pl.DataFrame({"given": short, "stored": short.str.zfill(widths[0])})
    return pairs.filter(~pl.col("stored").is_in(new.implode()))


def _in_other_case(new: pl.Series, known: pl.Series) -> pl.DataFrame:
    given = pl.DataFrame({"given": new, "key": new.str.to_lowercase()})
    stored = pl.DataFrame({"stored": known, "key": known.str.to_lowercase()})
    return given.join(stored, on="key").drop("key").sort("given")


def _question(name: str, alike: pl.DataFrame) -> None:
    if len(alike):
        warn(
            f"`{name}` has {listing(alike['given'].unique(maintain_order=True))}, which count as "
            f"different from the store's {listing(alike['stored'])}; if they are the same, remove "
            "those rows and send them as the store spells them"
        )
