"""Results as text, JSON or CSV, on standard output or in a file."""

import argparse
import io
import json
import math
import sys
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from functools import partial
from pathlib import Path

import polars as pl

from polars_recur.cli import models
from polars_recur.cli.exits import Exit
from polars_recur.cli.messages import say
from polars_recur.cli.parsers import Parser, given
from polars_recur.errors import DataError, RecurError, import_extra
from polars_recur.io.reading.paths import local, matching
from polars_recur.io.writing import as_csv, write_whole
from polars_recur.models import paper
from polars_recur.models.fit import Fit, summary_of
from polars_recur.options import Message, Option, spelt

_FORMATS = ("text", "json", "csv")
_NOT_WRITTEN = ("tsv", "xlsx", "xls", "parquet", "html", "pdf")
_DESTINATIONS = ("output", "report", "paper_table", "save")
_NUMBERS_OF_A_FIT = ("n_subjects", "n_rows", "converged", "loglik", "dispersion")


def add_output_options(parser: Parser, *, report: bool = False) -> None:
    add = parser.add_argument_group("output").add_argument
    add("--format", choices=_FORMATS, help="default: as --output's extension says, or else text")
    add("-o", "--output", type=local, metavar="PATH", help="write here, not to standard output")
    if report:
        add("--report", type=local, metavar="PATH", help="also write an HTML report, with charts")


def add_fit_outputs(parser: Parser) -> None:
    add = parser.add_argument_group("for a paper").add_argument
    kinds = ", ".join(paper.FORMATS)
    add("--paper-table", type=local, metavar="PATH", help=f"also write a table: {kinds}")
    add("--save", type=local, metavar="PATH", help="also save the fit, without its rows")
    add("--title", help="of the report and the table")


def check_destinations(options: argparse.Namespace, *inputs: str | Path) -> None:
    """Fail before the work, not after it, and never write over an input."""
    taken = {local(path).resolve() for path in inputs}
    for each in inputs:
        with suppress(DataError):  # The reader will say what is wrong with it.
            taken |= {file.resolve() for file in matching(local(each))}
    destinations = given(options, [n for n in _DESTINATIONS if n in options])
    for name, path in destinations.items():
        name = name.replace("_", "-")
        if path.resolve() in taken:
            raise RecurError(f"--{name} would write over {path}; choose another path")
        if path.is_dir() or not path.parent.is_dir():
            raise RecurError(f"--{name} must name a file in a folder that exists; got {path}")
        taken.add(path.resolve())
    if "output" in destinations and not options.format and _extension(options) in _NOT_WRITTEN:
        raise RecurError(f"--output writes text, JSON or CSV, not {options.output}; rename it")
    if "paper_table" in destinations:
        paper.format_of(options.paper_table)
    if "report" in destinations:
        import_extra("vl_convert", extra="charts", purpose="a report")


def show(
    options: argparse.Namespace, *, text: str, facts: Mapping[str, object], table: pl.DataFrame
) -> None:
    """Give `text`, or `table` as CSV, or as JSON the facts, the warnings and the table's rows."""
    form = options.format or _extension(options)
    if form == "csv":
        content = as_csv(table)
    elif form == "json":
        finite = {name: _finite(value) for name, value in facts.items()}
        document = {**finite, "warnings": options.warnings, "rows": json.loads(table.write_json())}
        content = json.dumps(document, indent=2, default=str) + "\n"
    else:
        content = text + "\n"
    if options.output is None:
        write_out(content)
    else:
        write_whole(options.output, lambda path: path.write_bytes(content.encode()))


def show_fit(fit: Fit, options: argparse.Namespace, facts: Mapping[str, object]) -> Exit:
    """Give a fit's summary or table, and its report. `facts` open the JSON document."""
    table, summary = models.chosen_table(fit, options), summary_of(fit)
    name = options.table or "tidy"
    if choices := models.table_choices(options):
        title = ", ".join([name, *(f"{k} {v}" for k, v in choices.items() if k != "table")])
        summary = replace(summary, tables={title: table}, notes=())
    numbers = {each: getattr(fit, each) for each in _NUMBERS_OF_A_FIT if hasattr(fit, each)}
    if fit.n_clusters != fit.n_subjects:
        numbers["n_clusters"] = fit.n_clusters
    taken = Option("se", choices.get("se", ""))  # advice that has been followed is not repeated
    cautions = [spelt(each) for each in summary.cautions if taken not in Message(each).options]
    _write_beside(fit, options, choices)
    show(
        options,
        text=replace(summary, cautions=cautions).text(),
        facts={**facts, **numbers, "cautions": cautions, "table": name},
        table=table,
    )
    if numbers.get("converged", True):
        return Exit.OK
    say("error", "the fit did not converge, so its estimates are not to be relied on")
    return Exit.FIT


def _write_beside(fit: Fit, options: argparse.Namespace, choices: Mapping[str, str]) -> None:
    title = getattr(options, "title", None)
    if options.report is not None:
        write_whole(options.report, partial(fit.report, title=title))
    if path := getattr(options, "paper_table", None):
        level = float(choices.get("level", 0.95))
        paper.table(fit, title=title, se=choices.get("se"), level=level).save(path)
    if path := getattr(options, "save", None):
        fit.save(path)


def write_out(content: str) -> None:
    """Print in UTF-8, whatever locale a scheduler has set."""
    if isinstance(sys.stdout, io.TextIOWrapper) and not sys.stdout.isatty():
        sys.stdout.reconfigure(encoding="utf-8")
    sys.stdout.write(content)


def _extension(options: argparse.Namespace) -> str | None:
    return options.output.suffix[1:].lower() if options.output else None


def _finite(value: object) -> object:
    """JSON has no NaN and no infinity."""
    return None if isinstance(value, float) and not math.isfinite(value) else value
