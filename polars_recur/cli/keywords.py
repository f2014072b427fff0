"""The library's keywords as the command's options. Signatures say what each takes."""

import argparse
import inspect
import re
import typing
from collections import abc
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass
from functools import cache
from types import NoneType, SimpleNamespace, UnionType
from typing import Any, Literal

import polars as pl

from polars_recur.cli.about import ABOUT
from polars_recur.cli.messages import flag
from polars_recur.cli.parsers import Parser, literal
from polars_recur.errors import RecurError

Function = Callable[..., Any]

# Python's name, and the command's where that is taken or would be obscure.
RENAMED = {"missing": "missing_formula", "col": "column", "frame": "new_data", "lag": "at_lag"}
_SEVERAL = (abc.Sequence, abc.Iterable, abc.Collection, list, tuple)


@dataclass(frozen=True)
class Keyword:
    """A parameter of a function, and how to read its value from words."""

    name: str
    default: object
    kinds: frozenset[object]  # the types of a value, or of each of several
    choices: tuple[object, ...]
    takes_one: bool
    takes_several: bool

    @property
    def is_required(self) -> bool:
        return self.default is inspect.Parameter.empty

    @property
    def is_switch(self) -> bool:
        return self.kinds == {bool} and self.default is False

    @property
    def is_text(self) -> bool:
        """Never read as a number: a column may be called 2021 or true."""
        return self.kinds - {NoneType} == {str}

    @property
    def is_table(self) -> bool:
        return pl.DataFrame in self.kinds

    def value(self, words: list[str], columns: abc.Container[str] = ()) -> Any:
        """From each word that was given. `a,b` is two values, unless it names a column."""
        if not self.takes_several:
            return self._one(words[-1])
        are_numbers = not self.kinds & {str, Any}
        between = r"[,\s]" if are_numbers else r",(?![^(\[]*[)\]])"  # not within C(x, ref=1)
        bare = (
            re.sub(r"^\[(.*)\]$", r"\1", word) if word not in columns else word for word in words
        )
        split = ([word] if word in columns else re.split(between, word) for word in bare)
        values = [self._one(each.strip()) for parts in split for each in parts if each]
        return values[0] if len(values) == 1 and self.takes_one else values

    def _one(self, word: str) -> Any:
        value = word if self.is_text or self.is_table else literal(word)
        is_real = float in self.kinds and int not in self.kinds and str not in self.kinds
        return float(value) if is_real and type(value) is int else value


@cache
def keywords_of(function: Function) -> dict[str, Keyword]:
    """Those of a method, without the table or fit that it belongs to."""
    parameters = list(inspect.signature(function).parameters.values())[1:]
    named = (
        each for each in parameters if each.kind not in (each.VAR_POSITIONAL, each.VAR_KEYWORD)
    )
    return {each.name: _keyword(each, hint(function, each.annotation)) for each in named}


def hint(function: Function, annotation: object) -> Any:
    """An annotation, which may be held as text. One that cannot be looked up is Any."""
    holder = SimpleNamespace(__annotations__={"value": annotation})
    with suppress(NameError, TypeError):
        return typing.get_type_hints(holder, inspect.unwrap(function).__globals__)["value"]
    return Any


def result_of(function: Function) -> Any:
    return hint(function, inspect.signature(function).return_annotation)


def _keyword(parameter: inspect.Parameter, annotation: Any) -> Keyword:
    whole = list(_members(annotation))
    several = [each for each in whole if typing.get_origin(each) in _SEVERAL]
    single = [each for each in whole if each not in several]
    members = [*single, *(m for each in several for m in _members(typing.get_args(each)[0]))]
    literals = [each for each in members if typing.get_origin(each) is Literal]
    choices = tuple(choice for each in literals for choice in typing.get_args(each))
    kinds = {
        *map(type, choices),
        *(typing.get_origin(m) or m for m in members if m not in literals),
    }
    takes_one = any(each is not NoneType for each in single)
    takes_several = bool(several) or Any in kinds
    return Keyword(
        parameter.name, parameter.default, frozenset(kinds), choices, takes_one, takes_several
    )


def _members(annotation: Any) -> Iterator[Any]:
    if typing.get_origin(annotation) in (typing.Union, UnionType):
        for each in typing.get_args(annotation):
            yield from _members(each)
    else:
        yield annotation


def add_flags(
    parser: Parser, group: Any, functions: Iterable[tuple[str, Function]], skip: Iterable[str] = ()
) -> None:
    """A flag for each keyword of these named functions that has none yet."""
    found: dict[str, dict[str, Keyword]] = {}
    for label, function in functions:
        for name, keyword in keywords_of(function).items():
            found.setdefault(name, {})[label] = keyword
    for name, takers in found.items():
        is_mapping = all(each.kinds <= {abc.Mapping, NoneType} for each in takers.values())
        if name in skip or is_mapping or parser.has(flag(own := RENAMED.get(name, name))):
            continue
        choices = dict.fromkeys(str(c) for each in takers.values() for c in each.choices)
        about = ABOUT.get(name, f"as Python's {name}=")
        about += f": {', '.join(choices)}" if choices and name != "se" else ""
        about += f" ({', '.join(takers)})" if len(takers) < 7 else ""
        if all(each.is_switch for each in takers.values()):
            group.add_argument(flag(own), action="append_const", const=True, help=about)
        else:
            group.add_argument(flag(own), action="append", metavar="VALUE", help=about)
        parser.set_defaults(keywords=[*(parser.get_default("keywords") or []), name])


def chosen(options: argparse.Namespace) -> dict[str, list[str]]:
    """The words that were given to the flags of `add_flags`, by Python's names."""
    found = {name: getattr(options, RENAMED.get(name, name)) for name in options.keywords}
    return {name: list(map(str, words)) for name, words in found.items() if words}


def mentions(function: Function, words: Mapping[str, list[str]]) -> list[str]:
    """Those of its words that may be columns or formulas."""
    free = (name for name, keyword in keywords_of(function).items() if not keyword.choices)
    return [word for name in free for word in words.get(name, [])]


def refuse_unused(names: Iterable[str], functions: Iterable[Function], what: str) -> None:
    """An option that would be ignored is an error."""
    known = {name for function in functions for name in keywords_of(function)}
    for name in names:
        if name not in known:
            raise RecurError(
                f"{flag(RENAMED.get(name, name))} does not apply to {what}; leave it out"
            )


def arguments(
    function: Function,
    words: Mapping[str, list[str]],
    read: Callable[[str], pl.DataFrame],
    columns: abc.Container[str] = (),
) -> dict[str, Any]:
    """The values of those of the `words` that this function takes. `read` reads a file."""
    return {
        name: read(words[name][-1]) if keyword.is_table else keyword.value(words[name], columns)
        for name, keyword in keywords_of(function).items()
        if name in words
    }


def require(function: Function, given: Iterable[str], what: str) -> None:
    for name, keyword in keywords_of(function).items():
        if keyword.is_required and name not in given:
            raise RecurError(f"{what} needs {flag(RENAMED.get(name, name))}; add it")
