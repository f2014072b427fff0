"""What the parsers of all subcommands share."""

from __future__ import annotations

import argparse
import sys
from collections.abc import Callable, Iterable
from contextlib import suppress
from datetime import date, datetime
from typing import Any, NoReturn, TypeAlias

from polars_recur.cli.exits import Exit
from polars_recur.cli.messages import say

Subcommands: TypeAlias = "argparse._SubParsersAction[Parser]"

_CONSTANTS = {"true": True, "false": False, "none": None, "null": None}


class Parser(argparse.ArgumentParser):
    """Takes no abbreviations, which a new option could break, and keeps its errors short."""

    def __init__(self, **settings: Any) -> None:
        layout = argparse.RawDescriptionHelpFormatter
        super().__init__(allow_abbrev=False, formatter_class=layout, **settings)

    def error(self, message: str) -> NoReturn:
        say("error", f"{message}; see `{self.prog} --help`")
        raise SystemExit(Exit.USAGE)

    def parse_args(self, args: Any = None, namespace: Any = None) -> Any:
        """Also takes `--id home child`. With `nargs`, `--id child FILE` would lose its file."""
        words = list(sys.argv[1:] if args is None else args)
        _, spare = self.parse_known_args(words)
        at = words.index("--id") + 2 if "--id" in words else len(words)
        while at < len(words) and words[at] in spare and not words[at].startswith("-"):
            words.insert(at, "--id")
            at += 2
        return super().parse_args(words, namespace)

    def has(self, flag: str) -> bool:
        return any(flag in action.option_strings for action in self._actions)

    def flags(self) -> dict[str, argparse.Action]:
        """Its options, and its subcommands', by the names that they are stored under."""
        found: dict[str, argparse.Action] = {}
        for action in self._actions:
            if action.option_strings:
                found[action.dest] = action
            elif isinstance(action.choices, dict):
                for parser in action.choices.values():
                    found = parser.flags() | found
        return found


def subcommand(
    subcommands: Subcommands, name: str, run: Callable[[argparse.Namespace], Exit], **texts: Any
) -> Parser:
    """The parser of a subcommand.

    `run` finds the warnings so far in `options.warnings`, and their spelling in `options.flags`.
    """
    parser = subcommands.add_parser(name, **texts)
    parser.set_defaults(run=run, parser=parser)
    parser.add_argument(
        "--strict", action="store_true", help=f"exit with {Exit.WARNINGS} if there was a warning"
    )
    parser.add_argument("--traceback", action="store_true", help="show where an error arose")
    return parser


def given(options: argparse.Namespace, names: Iterable[str]) -> dict[str, Any]:
    """Those of these options that the user set, so that the library's defaults hold for others."""
    return {name: value for name in names if (value := getattr(options, name, None)) is not None}


def python_name(word: str) -> str:
    """`mean-count` as `mean_count`."""
    return word.replace("-", "_")


def literal(word: str) -> Any:
    """A number, an ISO date or time, true, false or none; any other word stays text."""
    for read in (int, float, date.fromisoformat, datetime.fromisoformat):
        with suppress(ValueError):
            return read(word)
    return _CONSTANTS.get(word.lower(), word)
