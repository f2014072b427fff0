"""The errors and the warning, and the checks that every public function shares."""

import importlib
import math
import numbers
import re
import sys
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from difflib import get_close_matches
from pathlib import Path
from types import FrameType, ModuleType

from polars_recur.options import Message, option


class RecurError(Exception):
    """Base of every error raised here. Raised itself for a bad option or formula."""

    @property
    def options(self) -> list[str]:
        """The names of the options that the message speaks of."""
        return [each.name for each in Message(*self.args[:1]).options]


class DataError(RecurError):
    """The table breaks a data rule."""


class FitError(RecurError):
    """The model cannot be estimated from these data."""


class RecurWarning(UserWarning):
    """The result stands, but needs a second look."""


_heard: ContextVar[list[str] | None] = ContextVar("heard", default=None)


@contextmanager
def collecting_warnings() -> Iterator[list[str]]:
    """Within this, `warn` adds to a list instead. Unlike `catch_warnings` it is safe in threads."""
    heard: list[str] = []
    token = _heard.set(heard)
    try:
        yield heard
    finally:
        _heard.reset(token)


def warn(message: str) -> None:
    """Issue a `RecurWarning` that points at the user's own line."""
    if (heard := _heard.get()) is not None:
        heard.append(message)
        return
    package = str(Path(__file__).parent)
    frame: FrameType | None = sys._getframe()
    level = 1
    while frame is not None and frame.f_code.co_filename.startswith(package):
        frame, level = frame.f_back, level + 1
    warnings.warn(RecurWarning(message), stacklevel=level)


def listing(values: Iterable[object], most: int = 6) -> str:
    """The first few values, as evidence in a message. Text is quoted to show its spaces."""
    shown = [repr(value) if isinstance(value, str) else str(value) for value in values]
    more = f" and {len(shown) - most:,} more" if len(shown) > most else ""
    return ", ".join(shown[:most]) + more


def plural(count: int, noun: str) -> str:
    """`1 row`, `1,200 rows`."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def suggestion(name: str, known: Iterable[str]) -> str:
    """The nearest known name as a question, or else the names there are."""
    folded = {each.strip().casefold(): each for each in known}
    # One slip in a short name changes a third of it; long names share as much by chance.
    cutoff = 0.6 if len(name) <= 4 else 0.7
    nearest = get_close_matches(name.strip().casefold(), folded, n=1, cutoff=cutoff)
    if nearest:
        return f"did you mean `{folded[nearest[0]]}`?"
    return f"choose from {listing(folded.values(), most=20)}"


def check_columns(wanted: Iterable[str], present: Iterable[str]) -> None:
    """Refuse a column that the table lacks, or that polars cannot address."""
    names, wanted = list(present), list(wanted)
    for name in wanted:
        if not isinstance(name, str):
            raise RecurError(f"a column is given by its name, as text; got {name!r}")
        if name not in names:
            remedy = _lags_to_add(name, wanted, names) or suggestion(name, names)
            raise DataError(f"the table has no column `{name}`; " + remedy)
        if name.startswith("^") and name.endswith("$"):
            raise DataError(f"polars takes `{name}` for a pattern, not a name; rename the column")


def _lags_to_add(name: str, wanted: list[str], present: list[str]) -> str | None:
    """For a run of absent lags, as `lag_spline` reads."""
    stem = name.rstrip("0123456789")
    if not stem.endswith("_lag") or (column := stem.removesuffix("_lag")) not in present:
        return None
    found = (re.fullmatch(re.escape(stem) + r"([0-9]+)", str(each)) for each in wanted)
    lags = [int(each[1]) for each in found if each and each[0] not in present]
    if len(lags) < 2:
        return None
    return (
        f"add lags {min(lags)} to {max(lags)} of `{column}` first, with `lag`; "
        + option("fill", 0)
        + " keeps the rows that lack some"
    )


def check_choice(name: str, value: object, choices: Iterable[object]) -> None:
    """Refuse a value that is not among an option's choices."""
    allowed = list(choices)
    if value not in allowed:
        raise RecurError(
            option(name) + f" must be one of {listing(allowed, most=20)}; got {value!r}"
        )


def check_whole(name: str, value: object, *, least: int) -> None:
    """Refuse anything but a whole number of at least `least`."""
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or int(value) < least:
        raise RecurError(option(name) + f" must be a whole number, {least} or more; got {value!r}")


def check_number(name: str, value: object, *, least: float, most: float = math.inf) -> None:
    """Refuse anything but a number from `least` to `most`."""
    if not isinstance(value, numbers.Real) or not least <= float(value) <= most:
        span = f"{least:g} or more" if most == math.inf else f"from {least:g} to {most:g}"
        raise RecurError(option(name) + f" must be a number, {span}; got {value!r}")


def import_extra(module: str, *, extra: str, purpose: str) -> ModuleType:
    """Import an optional dependency, or say which extra brings it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise RecurError(
            f"{purpose} needs the package `{module}`; install the extra `polars-recur[{extra}]`"
        ) from error
