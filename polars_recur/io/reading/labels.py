"""Value labels: in place of the codes of a category, but not of numbers that mean themselves."""

import re
from collections.abc import Mapping
from typing import Any

import polars as pl

from polars_recur.errors import listing, warn
from polars_recur.io.reading.columns import as_truths
from polars_recur.io.reading.options import ReadOptions, as_codes, as_text
from polars_recur.options import option

_VISIT = "(visit|wave|round|occasion|session|cycle|period|week|time ?point|follow ?-?up)"
_COUNTED = "(episode|event|attack|seizure|fall|relapse|admission|infection|visit|time)s"
_NUMBER_NAME = re.compile(
    rf"{_VISIT}( ?(no|nr|num|number|n))?|time|count|.* count|(n|no|num|number)( of)? ?{_COUNTED}"
    rf"|(n|num|number of) .*|{_COUNTED}"
)
_VISIT_LABEL = re.compile(
    rf"baseline|screening|enroll?ment|final( visit)?|end of study|\w+ {_VISIT}"
    rf"|({_VISIT}|day|month|year) ?\d+|\d+[- ](day|week|month)s?( {_VISIT})?"
)
_NUMBER_WORDS = ("none|zero|no|never", "one|once", "two|twice", "three", "four", "five", "six")


def with_labels(values: pl.Series, labels: Mapping[Any, str], options: ReadOptions) -> pl.Series:
    """Labels in place of codes, so that a category is not fitted as a slope."""
    wanted = options.labels and values.name not in options.codes
    codes = values.drop_nulls().unique().sort().to_list() if wanted and labels else []
    used = {code: labels[code].strip() for code in codes if code in labels}
    if values.name in options.text:
        return values.replace_strict(used, default=values.cast(pl.String), return_dtype=pl.String)
    if not used:
        return values
    shown = listing(f"{code} = {label}" for code, label in used.items())
    if len(set(used.values())) < len(codes):
        warn(
            f"`{values.name}` keeps its codes, as not each has a label of its own ({shown}); list "
            "in "
            + option("missing")
            + " any that mean a missing value, or pass "
            + as_codes(values.name)
        )
        return values
    words = pl.Series(list(used.values()))
    if (truths := as_truths(words)) is not None:
        return values.replace_strict(codes, truths, default=None)
    if set(codes) <= {0, 1}:
        return values  # An indicator, usable as an outcome whatever its labels say.
    if values.dtype.is_integer() and _are_numbers(values.name, used):
        warn(
            f"`{values.name}` keeps its codes, as it seems to number visits or to count ({shown}); "
            "pass "
            + as_codes(values.name)
            + " to confirm, or "
            + as_text(values.name)
            + " for the labels"
        )
        return values
    return values.replace_strict(codes, words, default=None, return_dtype=pl.Enum(words))


def _are_numbers(name: str, used: Mapping[int, str]) -> bool:
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])|[_.]", " ", name).lower()
    labels = {code: label.lower() for code, label in used.items()}
    return bool(
        _NUMBER_NAME.fullmatch(spaced)
        or all(_VISIT_LABEL.fullmatch(label) for label in labels.values())
        or all(_states_count(code, label) for code, label in labels.items())
    )


def _states_count(code: int, label: str) -> bool:
    words = f"|{_NUMBER_WORDS[code]}" if 0 <= code < len(_NUMBER_WORDS) else ""
    return bool(re.fullmatch(rf"({code}{words})(\+| or more)?( {_COUNTED}?)?( or more)?", label))
