"""Errors and warnings on standard error, with options spelt as the command spells them."""

import re
import shlex
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from polars_recur.errors import RecurWarning

PROGRAM = "polars-recur"

# In backticks, a name may also be a column's; these are seldom that.
_NAMED = (
    "header_row|separator|encoding|decimal|date_order|missing|sheet|every|block_rows"
    "|max_iterations|memory_gb"
)
_ASSIGNED = f"{_NAMED}|text|duplicates|singular|corr|family|cases|ridge|eta"
_VALUE = r'\["(?P<listed>[^"]*)"\]|"(?P<quoted>[^"]*)"|(?P<number>\d+(\.\d+)?)'
_SWITCHES = {"labels=False": "--no-labels", "firth=True": "--firth"}


def flag(name: str) -> str:
    """`date_order` as `--date-order`."""
    return "--" + name.replace("_", "-")


def with_flags(message: str) -> str:
    """A message of the library, with `--date-order dmy` in place of `date_order="dmy"`."""

    def assigned(found: re.Match[str]) -> str:
        value = found["listed"] or found["quoted"] or found["number"] or ""
        return f"{flag(found['name'])} {shlex.quote(value)}"

    message = re.sub(rf"\b(?P<name>{_ASSIGNED})=({_VALUE})", assigned, message)
    message = re.sub(f"`({_NAMED})`|`({_ASSIGNED})=`", lambda at: flag(at[1] or at[2]), message)
    for python, switch in _SWITCHES.items():
        message = message.replace(python, switch)
    return message


def say(kind: str, message: str) -> None:
    print(f"{PROGRAM}: {kind}: {message}", file=sys.stderr)


@contextmanager
def shown_warnings() -> Iterator[list[str]]:
    """Print each distinct warning when it arises, and gather them in the list that is yielded."""
    shown: list[str] = []

    def show(message: Warning | str, *_: Any, **__: Any) -> None:
        if (text := with_flags(str(message))) not in shown:
            shown.append(text)
            say("warning", text)

    with warnings.catch_warnings(action="always", category=RecurWarning):
        warnings.showwarning = show
        yield shown
