"""`polars-recur monitor`: make a store, send it files, and read its alerts and its fit."""

import argparse
from contextlib import suppress
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any, get_args

import polars as pl

from polars_recur.charts.summary import Summary
from polars_recur.cli import models, output, repairs, source, verbs
from polars_recur.cli.exits import Exit
from polars_recur.cli.parsers import Parser, Subcommands, given, subcommand
from polars_recur.errors import RecurError, check_columns, check_whole
from polars_recur.monitor import Monitor
from polars_recur.monitor.subjects.alerts import check_rate
from polars_recur.monitor.subjects.definition import Model
from polars_recur.values import is_text

_EXAMPLES = """\
examples:
  polars-recur monitor init study.duckdb diary.csv 'ill_onset ~ poor' \\
      --id child --time date --episodes ill clear=3 --at-risk ill_at_risk
  polars-recur monitor update study.duckdb today.csv --by village
  polars-recur monitor status study.duckdb --days 7 --format json
  polars-recur monitor report study.duckdb --report study.html

update and status exit with 10 when they list an alert. For the other codes: polars-recur --help"""
_SETTINGS = ("model", "at_risk", "weights", "singular", "firth", "baseline", "by")


def add_parser(subcommands: Subcommands) -> None:
    parser = subcommands.add_parser(
        "monitor",
        help="keep a fit up to date as rows arrive, and raise alerts",
        description="Keep a fit up to date in one DuckDB file, the store, and raise alerts.",
        epilog=_EXAMPLES,
    )
    actions = parser.add_subparsers(title="actions", metavar="ACTION", required=True)

    def action(name: str, run: Any, about: str, *arguments: str) -> Parser:
        usage = f"%(prog)s {' '.join(['STORE', *arguments])} [options]"
        texts = {"help": about, "description": f"{about[0].upper()}{about[1:]}.", "usage": usage}
        made = subcommand(actions, name, run, epilog=_EXAMPLES, **texts)
        made.add_argument("store", type=Path, metavar="STORE", help="the monitor's DuckDB file")
        if arguments:
            made.add_argument("file", metavar="FILE", help=source.FILE_HELP)
            source.add_reading_options(made)
        output.add_output_options(made, report=name == "report")
        return made

    _add_init_options(action("init", _init, "make a store from a file", "FILE", "FORMULA"))
    about = "insert or replace a file's rows, and list the alerts from its first day on"
    _add_alert_options(action("update", _update, about, "FILE"))
    status = action("status", _status, "say what a store holds, and list its latest alerts")
    add = _add_alert_options(status)
    add("--days", type=int, default=1, metavar="N", help="of the last N days (default: 1)")
    report = action("report", _report, "fit the stored rows; --report adds charts and alerts")
    models.add_table_options(report)
    _add_alert_options(report)


def _add_init_options(parser: Parser) -> None:
    parser.add_argument("formula", metavar="FORMULA", help="in quotes, such as 'ill ~ age + poor'")
    source.add_key_options(parser)
    verbs.add_verb_options(parser)
    add = parser.add_argument_group("the model").add_argument
    add("--model", choices=get_args(Model), help="default: additive")
    add("--at-risk", metavar="COLUMN", help="a binary column of the rows to use")
    add("--weights", metavar="COLUMN", help="a column of weights, which each file must have")
    add("--singular", metavar="RULE", help="skip a day with an aliased term, or drop that term")
    add("--firth", action="store_const", const=True, help="Firth's penalty (logistic)")
    add("--baseline", type=int, metavar="N", help="days that alerts compare with (default: 90)")
    add("--by", action="append", metavar="COLUMN", help="keep its groups' alerts ready; may repeat")


def _add_alert_options(parser: Parser) -> Any:
    add = parser.add_argument_group("alerts").add_argument
    add("--by", metavar="COLUMN", help="also watch each group of this column")
    add("--false-alarm-rate", type=float, metavar="P", help="a day and series (default: 1/365)")
    return add


def _init(options: argparse.Namespace) -> Exit:
    output.check_destinations(options, options.file, options.store)
    settings = given(options, _SETTINGS)
    columns = [*given(options, ["at_risk", "weights"]).values(), *(options.by or [])]
    panel = source.panel(options, [options.formula, *verbs.mentions(options), *columns])
    panel = verbs.with_verbs(panel, options)
    with panel.monitor(options.store, options.formula, **settings) as monitor:
        status = monitor.status()
        output.show(options, text=repr(monitor), facts=status, table=pl.DataFrame([status]))
    return Exit.OK


def _update(options: argparse.Namespace) -> Exit:
    output.check_destinations(options, options.file, options.store)
    with Monitor.open(options.store) as monitor:
        # A bad option must stop the job before the store changes.
        check_columns(given(options, ["by"]).values(), monitor._store.definition.recipe.schema)
        if options.false_alarm_rate is not None:
            check_rate(options.false_alarm_rate)
        batch = _batch(monitor, options)
        update = monitor.update(batch)
        # By the batch's days, so that a job that is run again after a crash lists the same alerts.
        times = batch[monitor._store.definition.recipe.keys.time]
        alerts = _alerts(monitor, options)
    first = times.cast(alerts.schema["time"]).sort().head(1)
    alerts = alerts.filter(alerts["time"] >= first) if len(first) else alerts.clear()
    counts = {name: f"{getattr(update, name):,}" for name in ("inserted", "replaced", "unchanged")}
    summary = Summary("Update", {f"Rows {name}": count for name, count in counts.items()}, {})
    return _show(options, summary, asdict(update), alerts)


def _status(options: argparse.Namespace) -> Exit:
    output.check_destinations(options, options.store)
    check_whole("--days", options.days, least=1)
    with Monitor.open(options.store, read_only=True) as monitor:
        alerts = _alerts(monitor, options)
        latest = alerts["time"].unique().top_k(options.days)
        alerts = alerts.filter(pl.col("time").is_in(latest.implode()))
        return _show(options, monitor._summary(), monitor.status(), alerts)


def _report(options: argparse.Namespace) -> Exit:
    output.check_destinations(options, options.store)
    with Monitor.open(options.store, read_only=True) as monitor:
        fit, status = monitor.fit(), monitor.status()
        if options.report is not None:
            chosen = given(options, ["by", "false_alarm_rate"])
            output.write_whole(options.report, lambda path: monitor._report(fit, path, **chosen))
    options.report = None
    return output.show_fit(fit, options, {name: status[name] for name in ("model", "formula")})


def _batch(monitor: Monitor, options: argparse.Namespace) -> pl.DataFrame:
    definition = monitor._store.definition
    texts = {name.casefold() for name, dtype in definition.schema.items() if is_text(dtype)}
    table = repairs.in_case_of(_read(options, texts).lazy(), set(definition.schema))
    time, batch = definition.recipe.keys.time, table.collect()
    if time in batch.columns and len(batch):
        return repairs.with_typed_time(table, time, options.date_order).collect()
    return batch


def _read(options: argparse.Namespace, texts: set[str]) -> pl.DataFrame:
    """What the store holds as text stays text, though one day's ids may all read as numbers."""
    table = source.scan(options).collect()
    misread = [c for c in table if c.name.casefold() in texts and not is_text(c.dtype)]
    if misread:
        options.text = [*(options.text or []), *(column.name for column in misread)]
        with suppress(RecurError):  # a typed file has no such option, and the update will say why
            written = source.scan(options).collect()
            table = table.with_columns(written[c.name].set(c.is_null(), None) for c in misread)
    return table


def _alerts(monitor: Monitor, options: argparse.Namespace) -> pl.DataFrame:
    """With --by, the groups follow the overall series, whose `series` is "all"."""
    rate = given(options, ["false_alarm_rate"])
    tables = [monitor.alerts(**rate).insert_column(1, pl.lit("all").alias("series"))]
    if options.by is not None:
        name = pl.lit(f"{options.by} = ") + pl.col("group").cast(pl.String).fill_null("null")
        groups = monitor.alerts(options.by, **rate)
        tables.append(groups.with_columns(group=name).rename({"group": "series"}))
    return pl.concat(tables).sort("time", maintain_order=True)


def _show(
    options: argparse.Namespace, summary: Summary, facts: dict[str, Any], days: pl.DataFrame
) -> Exit:
    raised = days.filter("alert").drop("alert")
    summary = replace(summary, facts={**summary.facts, "Alerts": f"{len(raised):,}"})
    text = replace(summary, tables={"Alerts": raised} if len(raised) else {}).text()
    output.show(options, text=text, facts={**facts, "n_alerts": len(raised)}, table=raised)
    return Exit.ALERTS if len(raised) else Exit.OK
