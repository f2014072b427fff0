"""Parse the command line, run a subcommand, and turn whatever happens into an exit code.

A subcommand is a module with `add_parser(subcommands)`. It makes its parser with
`parsers.subcommand`, naming a function that takes the options and returns an `Exit`.
"""

import argparse
import os
import sys
import traceback
from collections.abc import Sequence

import polars as pl

from polars_recur.cli import describe, fit, monitor, sql
from polars_recur.cli.exits import MEANINGS, Exit, exit_for
from polars_recur.cli.messages import PROGRAM, Flags, say, shown_warnings
from polars_recur.cli.parsers import Parser
from polars_recur.options import spelling
from polars_recur.version import __version__

_SUBCOMMANDS = (fit, describe, monitor, sql)


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command `polars-recur` with these arguments, and return its exit code.

    >>> main(["--version"])
    polars-recur ...
    0
    """
    try:
        options = _parser().parse_args(argv)
    except SystemExit as stop:
        return int(stop.code or 0)
    # A message may name an option of another action, as `update` does those of `init`.
    options.flags = Flags(options.command_parser.flags() | options.parser.flags())
    with shown_warnings(options.flags) as options.warnings, spelling(options.flags):
        code = _run(options)
    return int(Exit.WARNINGS if code == Exit.OK and options.strict and options.warnings else code)


def _parser() -> Parser:
    codes = "\n".join(f"  {code:>2}  {meaning}" for code, meaning in MEANINGS.items())
    parser = Parser(
        prog=PROGRAM,
        description="Recurrent events in long tables.",
        epilog=f"exit codes:\n{codes}\n\nFor a command's options: {PROGRAM} COMMAND --help",
    )
    parser.add_argument("--version", action="version", version=f"{PROGRAM} {__version__}")
    subcommands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    for module in _SUBCOMMANDS:
        module.add_parser(subcommands)
    for command in subcommands.choices.values():
        command.set_defaults(command_parser=command)
    return parser


def _run(options: argparse.Namespace) -> Exit:
    try:
        code: Exit = options.run(options)
        sys.stdout.flush()
    except KeyboardInterrupt:
        return Exit.INTERRUPTED
    except BrokenPipeError:
        # The reader, such as `head`, has had enough. Python would flush again as it exits.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return Exit.PIPE_CLOSED
    except (Exception, pl.exceptions.PanicException) as error:
        code = exit_for(error)
        if options.traceback:
            traceback.print_exc()
        message = options.flags.spell(error) or type(error).__name__
        if code == Exit.FAULT:
            message = f"unexpected {type(error).__name__}: {message}; --traceback shows where"
        say("error", message)
    return code
