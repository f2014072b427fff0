"""Text that names options, so that the command can spell them as its flags."""

import json
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from typing import Any, ClassVar, Self


@dataclass(frozen=True)
class Option:
    name: str
    value: object  # None to name the option, and ... to ask for a value

    def __str__(self) -> str:
        if self.value is None or self.value is ...:
            return f"`{self.name}{'' if self.value is None else '='}`"
        is_text = isinstance(self.value, str | list)
        shown = json.dumps(self.value, ensure_ascii=False) if is_text else self.value
        return f"{self.name}={shown}"


class Private(str):
    """Part of a message that a saved fit leaves out."""

    instead: ClassVar[str] = "(not saved)"


class Message(str):
    """Text as Python spells it. Joined with `+`, it remembers which of its parts are options."""

    parts: tuple[str | Option, ...]

    def __new__(cls, *parts: str | Option) -> Self:
        message = super().__new__(cls, "".join(map(str, parts)))
        message.parts = tuple(
            each for part in parts for each in (part.parts if isinstance(part, cls) else [part])
        )
        return message

    def __getnewargs__(self) -> Any:
        return self.parts

    def __add__(self, other: str) -> str:
        return Message(self, other)

    def __radd__(self, other: str) -> str:
        return Message(other, self)

    @property
    def options(self) -> list[Option]:
        return [part for part in self.parts if isinstance(part, Option)]

    def spelt(self, spell: Callable[[Option], str]) -> str:
        return "".join(spell(part) if isinstance(part, Option) else part for part in self.parts)


def option(name: str, value: object = None) -> str:
    """An option, to be joined to a message with `+`; an f-string would forget it.

    >>> print(option("every"), option("every", ...), "pass " + option("duplicates", "last"))
    `every` `every=` pass duplicates="last"
    """
    return Message(Option(name, value))


def private(text: object) -> str:
    """An id in a caution. Like an option, it is joined to the message with `+`."""
    return Message(Private(text))


_spelling: ContextVar[Callable[[Option], str]] = ContextVar("spelling", default=str)


@contextmanager
def spelling(spell: Callable[[Option], str]) -> Iterator[None]:
    """Within this, summaries and reports spell their options another way."""
    token = _spelling.set(spell)
    try:
        yield
    finally:
        _spelling.reset(token)


def spelt(text: str) -> str:
    """Text with its options in the current spelling."""
    return text.spelt(_spelling.get()) if isinstance(text, Message) else text
