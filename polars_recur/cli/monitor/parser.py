"""The actions of `polars-recur monitor`, and their options."""

from datetime import date
from pathlib import Path
from typing import Any, get_args

from polars_recur.cli import models, output, source, verbs
from polars_recur.cli.monitor import changing, making, showing
from polars_recur.cli.parsers import Parser, Subcommands, subcommand
from polars_recur.models.counts.calendar import WEEKDAYS
from polars_recur.monitor.inbox import Changed
from polars_recur.monitor.subjects.definition import Model

_EXAMPLES = """\
examples:
  polars-recur monitor init study.duckdb diary.csv 'ill_onset ~ poor' \\
      --id child --time date --episodes ill clear=3 --at-risk ill_at_risk
  polars-recur monitor update study.duckdb today.csv --by village
  polars-recur monitor status study.duckdb --days 7 --format json
  polars-recur monitor remove study.duckdb --subject 007

  polars-recur monitor init-counts cases.duckdb cases.csv \\
      --id case --time onset --reported received --by disease --every 1w
  polars-recur monitor run cases.duckdb inbox --as-of today --report today.html -o today.json

run, update and status exit with 10 when they list an alert. Otherwise run exits with 3 if a file
was not taken. For the other codes: polars-recur --help"""


def add_parser(subcommands: Subcommands) -> None:
    parser = subcommands.add_parser(
        "monitor",
        help="keep a fit or counts up to date as rows arrive, and raise alerts",
        description="Keep a panel's fit, or counts of cases, in one DuckDB file, and raise alerts.",
        epilog=_EXAMPLES,
    )
    actions = parser.add_subparsers(title="actions", metavar="ACTION", required=True)

    def action(name: str, run: Any, about: str, *arguments: str, report: bool = False) -> Parser:
        usage = f"%(prog)s {' '.join(['STORE', *arguments])} [options]"
        texts = {"help": about, "description": f"{about[0].upper()}{about[1:]}.", "usage": usage}
        made = subcommand(actions, name, run, epilog=_EXAMPLES, **texts)
        made.add_argument("store", type=Path, metavar="STORE", help="the monitor's DuckDB file")
        if "FILE" in arguments:
            made.add_argument("file", metavar="FILE", help=source.FILE_HELP)
        if {"FILE", "FOLDER"} & set(arguments):
            source.add_reading_options(made)
            about = "take a time that is far from all the others"
            made.add_argument("--allow-jump", action="store_true", help=about)
        output.add_output_options(made, report=report)
        return made

    _add_panel_options(action("init", making.init, "make a store from a panel", "FILE", "FORMULA"))
    about = "make a store from a list of cases, or from counts"
    _add_counts_options(action("init-counts", making.init_counts, about, "FILE"))

    about = "take a folder's new files, and report what is in alert now"
    _add_run_options(action("run", changing.run, about, "FOLDER", report=True))
    about = "insert or replace a file's rows, and list the alerts from its first day on"
    _add_alert_options(action("update", changing.update, about, "FILE"))
    _add_removal_options(action("remove", changing.remove, "erase subjects, cases or rows"))
    backup = action("backup", changing.backup, "copy a store, also while it is in use", "COPY")
    backup.add_argument("copy", type=Path, metavar="COPY", help="a file that does not exist yet")

    about = "say what a store holds, and list its latest alerts"
    add = _add_alert_options(action("status", showing.status, about))
    add("--days", type=int, default=1, metavar="N", help="of the last N steps (default: 1)")
    about = "fit the stored rows; --report writes the morning page"
    report = action("report", showing.report, about, report=True)
    models.add_table_options(report)
    add = _add_alert_options(report)
    add("--fit-report", type=Path, metavar="PATH", help="also write the fit's own HTML report")
    action("log", showing.log, "list the alerts that a store of counts has issued")


def _add_panel_options(parser: Parser) -> None:
    parser.add_argument("formula", metavar="FORMULA", help="in quotes, such as 'ill ~ age + poor'")
    source.add_key_options(parser)
    verbs.add_verb_options(parser)
    add = parser.add_argument_group("the model").add_argument
    add("--model", choices=get_args(Model), help="default: additive")
    add("--at-risk", metavar="COLUMN", help="a binary column of the rows to use")
    add("--weights", metavar="COLUMN", help="a column of weights, which each file must have")
    add("--singular", metavar="RULE", help="skip a step with an aliased term, or drop that term")
    add("--firth", action="store_const", const=True, help="Firth's penalty (logistic)")
    add("--baseline", type=int, metavar="N", help="steps whose fits adjust for risk (default: 90)")
    add("--by", action="append", metavar="COLUMN", help="keep its groups' alerts ready; may repeat")


def _add_counts_options(parser: Parser) -> None:
    add = parser.add_argument_group("the cases").add_argument
    add("--time", default="time", metavar="COLUMN", help="a date or a number (default: time)")
    add("--count", metavar="COLUMN", help="a number of cases (default: each row is one)")
    add("--by", action="append", metavar="COLUMN", help="a series for each value; may repeat")
    add("--every", type=_whole_or_text, metavar="STEP", help="such as 1w or 1mo (default: 1)")
    add("--reported", metavar="COLUMN", help="when each row became known")
    add("--population", metavar="COLUMN", help="the size of the row's series")
    add("--id", action="append", metavar="COLUMN", help="names a case, so that it can be corrected")
    add("--withdrawn", metavar="COLUMN", help="yes in a row that withdraws its case")
    add("--week-start", choices=WEEKDAYS, help="default: monday")
    add("--since", metavar="DATE", help="when counting began, if before the first case")
    add("--as-of", type=_date, metavar="DATE", help="the date that it is, or: today")
    add = parser.add_argument_group("alerts").add_argument
    add("--method", choices=["seasonal", "farrington"], help="default: seasonal")
    add("--false-alarm-rate", type=float, metavar="P", help="a step and series (default: 0.01)")
    add("--false-discovery-rate", type=float, metavar="P", help="instead, across the series")
    add("--min-cases", type=int, metavar="N", help="the fewest for an alert (default: 1)")
    add("--holiday", dest="holidays", action="append", metavar="DATE", help="may repeat")
    add("--years", type=int, metavar="N", help="of history in the baseline (default: 5)")
    add("--steps-per-year", type=float, metavar="N", help="if times are numbers (default: 52)")
    add("--max-delay", type=int, metavar="N", help="steps after which a step is complete")
    about = "do not watch a series before its first row"
    add("--from-first-row", action="store_const", const=True, help=about)


def _add_run_options(parser: Parser) -> None:
    parser.add_argument("folder", type=Path, metavar="FOLDER", help="its files are only read")
    add = parser.add_argument_group("the files").add_argument
    add("--pattern", default="*", help="the names to take, in quotes, such as '*.csv'")
    about = "what to do with a file that has changed since it was taken (default: report)"
    add("--changed", choices=get_args(Changed), default="report", help=about)
    _add_alert_options(parser)


def _add_removal_options(parser: Parser) -> None:
    add = parser.add_argument_group(
        "what to remove", "Rows that meet all that is given."
    ).add_argument
    about = "an id, with a value for each of its columns; may repeat"
    add("--case", "--subject", dest="ids", action="append", nargs="+", metavar="ID", help=about)
    add("--time", action="append", metavar="TIME", help="at this time; may repeat")
    add("--after", metavar="TIME", help="later than this")
    add("--before", metavar="TIME", help="earlier than this")
    add("--rows", metavar="FILE", help="those with the ids and times in this file")
    source.add_reading_options(parser)


def _add_alert_options(parser: Parser) -> Any:
    add = parser.add_argument_group("alerts").add_argument
    add("--by", metavar="COLUMN", help="also watch each group of this column (a panel's store)")
    about = "a step and series (default: 1/365, or what a store of counts was made with)"
    add("--false-alarm-rate", type=float, metavar="P", help=about)
    add("--as-of", type=_date, metavar="DATE", help="the date that it is, or: today (counts)")
    return add


def _whole_or_text(word: str) -> int | str:
    return int(word) if word.isdecimal() else word


def _date(word: str) -> date | str:
    return date.today() if word == "today" else word
