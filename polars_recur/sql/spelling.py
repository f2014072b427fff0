"""Options from SQL's literals to Python's values, and messages from Python's spelling to SQL's."""

from contextlib import suppress
from datetime import date, datetime
from decimal import Decimal
from typing import Any

from polars_recur.errors import RecurError
from polars_recur.options import Message, Option

_RESERVED = {"at", "by", "end", "offset"}
_COLUMNS = {"at_risk", "by", "cluster", "id", "offset", "start", "strata", "terminal", "weights"}


def python_options(options: dict[str, Any]) -> dict[str, Any]:
    given = {name: _value(value) for name, value in options.items()}
    if given.get("period") is not None:
        given["period"] = step_length(given["period"])
    if isinstance(at := given.get("at"), list):
        given["at"] = list(map(_time, at))
    elif at is not None:
        given["at"] = _time(at)
    return given


def step_length(text: str) -> Any:
    """A number, or a duration such as "7d"."""
    for number in (int, float):
        with suppress(ValueError):
            return number(text)
    return text


def _value(value: Any) -> Any:
    """SQL reads 0.95 as a DECIMAL."""
    if isinstance(value, list):
        return list(map(_value, value))
    return float(value) if isinstance(value, Decimal) else value


def _time(value: Any) -> Any:
    if not isinstance(value, str):
        return value
    for kind in (date, datetime):
        with suppress(ValueError):
            return kind.fromisoformat(value)
    raise RecurError(f"`at` must be a time, such as 365 or '2021-06-30'; got {value!r}")


def in_sql(message: str) -> str:
    spelt = message.spelt(_spelt) if isinstance(message, Message) else message
    return spelt.replace("use `.dt.date()`", "cast it to DATE, in the session's TimeZone")


def _spelt(option: Option) -> str:
    if option.name == "duplicates":  # a table has no row order
        return "the macro one row of each, chosen with QUALIFY"
    if option.value is None:
        return f"`{option.name}`"
    name = f'"{option.name}"' if option.name in _RESERVED else option.name
    if option.value is ...:
        return f"`{name} :=`"
    return f"{name} := {_literal(option.value, is_column=option.name in _COLUMNS)}"


def _literal(value: object, *, is_column: bool) -> str:
    if isinstance(value, list):
        parts = ", ".join(_literal(each, is_column=is_column) for each in value)
        return f"({parts})" if is_column else f"[{parts}]"
    if not isinstance(value, str):
        return str(value).lower()
    quote = "'" if not is_column else "" if value.isidentifier() else '"'
    return quote + value.replace(quote, 2 * quote) + quote
