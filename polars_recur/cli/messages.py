"""Errors and warnings on standard error, with options spelt as the command spells them."""

import argparse
import shlex
import sys
import warnings
from collections.abc import Container, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

from polars_recur.errors import RecurWarning
from polars_recur.options import Message, Option

PROGRAM = "polars-recur"


def flag(name: str) -> str:
    """`date_order` as `--date-order`."""
    return "--" + name.replace("_", "-")


@dataclass
class Flags:
    """The command's way to write the library's options: `--date-order dmy`."""

    actions: dict[str, argparse.Action]  # by the option's name in Python

    def __call__(self, option: Option) -> str:
        action = self.actions.get(option.name)
        if action is None:
            return as_word(option)
        name = action.option_strings[-1]
        if option.value is None or option.value is ...:
            return name
        if action.nargs == 0:
            return name if option.value == action.const else f"no {name}"
        values = option.value if isinstance(option.value, list | tuple) else [option.value]
        return " ".join(f"{name} {_typed(value)}" for value in values)

    def redirect(self, names: Mapping[str, str]) -> None:
        """From now on, each of these options of the library is the flag with another name."""
        self.actions |= {
            python: self.actions[own] for python, own in names.items() if own in self.actions
        }

    def spell(self, text: object) -> str:
        """Text, or the message of an error or a warning."""
        return _message(text).spelt(self)


def as_word(option: Option) -> str:
    """An option of a verb, which the command takes as NAME=VALUE."""
    if option.value is None or option.value is ...:
        return str(option)
    values = option.value if isinstance(option.value, list | tuple) else [option.value]
    return f"{option.name}={','.join(map(_typed, values))}"


def in_words(error: Exception, names: Container[str]) -> Message:
    """The message of an error in a verb that has these options. Any others are still flags."""
    parts = _message(error).parts
    return Message(*(as_word(p) if isinstance(p, Option) and p.name in names else p for p in parts))


def _message(text: object) -> Message:
    first = text.args[0] if isinstance(text, BaseException) and text.args else text
    return first if isinstance(first, Message) else Message(str(text))


def _typed(value: object) -> str:
    """A value as it would be typed in a shell."""
    if isinstance(value, bool):
        return str(value).lower()
    return "tab" if value == "\t" else shlex.quote(str(value))


def say(kind: str, message: str) -> None:
    print(f"{PROGRAM}: {kind}: {message}", file=sys.stderr)


@contextmanager
def shown_warnings(flags: Flags) -> Iterator[list[str]]:
    """Print each distinct warning when it arises, and gather them in the list that is yielded."""
    shown: list[str] = []

    def show(message: Warning | str, *_: Any, **__: Any) -> None:
        if (text := flags.spell(message)) not in shown:
            shown.append(text)
            say("warning", text)

    with warnings.catch_warnings(action="always", category=RecurWarning):
        warnings.showwarning = show
        yield shown
