"""`polars-recur describe`: rates, mean counts and the other tables that need no model."""

import argparse
from functools import partial

import polars as pl

from polars_recur.charts.report import page, write_page
from polars_recur.charts.summary import Summary
from polars_recur.cli import keywords, models, output, source, verbs
from polars_recur.cli.exits import Exit
from polars_recur.cli.keywords import Function, keywords_of, result_of
from polars_recur.cli.parsers import Subcommands, python_name, subcommand
from polars_recur.io.writing import write_whole

_EXAMPLES = """\
examples:
  polars-recur describe diary.csv rates ill --id child --time date --by village --period 1mo

  polars-recur describe stays.csv mean_count admitted --start t0 --stop t1 \\
      --by arm --terminal died -o curves.csv --report curves.html

  polars-recur describe stays.csv compare_groups admitted --start t0 --stop t1 \\
      --by arm --terminal died --at 365

For the exit codes: polars-recur --help"""


def _descriptives() -> list[tuple[str, Function]]:
    """The methods that make a frame about a column."""
    tables = ((name, each) for name, each in models.methods() if result_of(each) is pl.DataFrame)
    return [(name, each) for name, each in tables if "col" in keywords_of(each)]


def add_parser(subcommands: Subcommands) -> None:
    parser = subcommand(
        subcommands,
        "describe",
        _run,
        help="give rates, mean counts or another table that needs no model",
        usage="%(prog)s FILE TABLE COLUMN [options]",
        description="Describe the events in a table of steps or of (start, stop] intervals.",
        epilog=_EXAMPLES,
    )
    names = list(dict(_descriptives()))
    parser.add_argument("file", metavar="FILE", help=source.FILE_HELP)
    parser.add_argument(
        "table", type=python_name, choices=names, metavar="TABLE", help=", ".join(names)
    )
    parser.add_argument("col", metavar="COLUMN", help="the events")
    source.add_key_options(parser, intervals=True)
    verbs.add_verb_options(parser, intervals=True)
    output.add_output_options(parser, report=True)
    source.add_reading_options(parser)
    keywords.add_flags(parser, parser.add_argument_group("the table"), _descriptives(), ["col"])


def _run(options: argparse.Namespace) -> Exit:
    name, words = options.table, {"col": [options.col], **keywords.chosen(options)}
    function = source.method_for(options, name, f"`{name}`")
    keywords.refuse_unused(words, [function], f"`{name}`")
    keywords.require(function, words, f"`{name}`")
    output.check_destinations(options, options.file, *verbs.files(options))
    mentions = [*verbs.mentions(options), *keywords.mentions(function, words)]
    rows = verbs.with_verbs(source.subject_table(options, mentions), options)
    options.flags.redirect(keywords.RENAMED)
    arguments = keywords.arguments(
        function, words, partial(source.read_beside, options), rows.schema
    )
    table = function(rows, **arguments)
    facts = {
        key.replace("_", " ").capitalize(): " ".join(each)
        for key, each in words.items()
        if key != "col"
    }
    summary = Summary(
        f"{name.replace('_', ' ').capitalize()} of {options.col}", facts, {"Table": table}
    )
    if options.report is not None:
        plot = getattr(getattr(rows, "plot", None), name, None)
        html = page(summary, [plot(**arguments)] if plot else [])
        write_whole(options.report, lambda path: write_page(path, html))
    about = {"table": name, "column": options.col}
    output.show(options, text=summary.text(), facts=about, table=table)
    return Exit.OK
