"""What the parsers of all subcommands share."""

from __future__ import annotations

import argparse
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


def subcommand(
    subcommands: Subcommands, name: str, run: Callable[[argparse.Namespace], Exit], **texts: Any
) -> Parser:
    """The parser of a subcommand. `run` finds the warnings so far in `options.warnings`."""
    parser = subcommands.add_parser(name, **texts)
    parser.set_defaults(run=run)
    parser.add_argument(
        "--strict", action="store_true", help=f"exit with {Exit.WARNINGS} if there was a warning"
    )
    parser.add_argument("--traceback", action="store_true", help="show where an error arose")
    return parser


def given(options: argparse.Namespace, names: Iterable[str]) -> dict[str, Any]:
    """Those of these options that the user set, so that the library's defaults hold for others."""
    return {name: value for name in names if (value := getattr(options, name, None)) is not None}


def literal(word: str) -> Any:
    """A number, an ISO date or time, true, false or none; any other word stays text."""
    for read in (int, float, date.fromisoformat, datetime.fromisoformat):
        with suppress(ValueError):
            return read(word)
    return _CONSTANTS.get(word.lower(), word)
