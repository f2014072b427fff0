"""`monitor run`, `monitor update`, `monitor remove` and `monitor backup`."""

import argparse
import sys
from dataclasses import asdict, fields, replace
from typing import Any

import polars as pl

from polars_recur.charts.summary import Summary
from polars_recur.cli import output
from polars_recur.cli.exits import Exit
from polars_recur.cli.messages import say
from polars_recur.cli.monitor import showing
from polars_recur.cli.parsers import given
from polars_recur.errors import listing, warn
from polars_recur.io.reading.options import ReadOptions
from polars_recur.monitor import Arrival, CountsMonitor, Monitor, Update
from polars_recur.monitor.subjects import alerts

_COUNTED = ("inserted", "replaced", "unchanged")


def run(options: argparse.Namespace) -> Exit:
    output.check_destinations(options, options.store)
    with Monitor.open(options.store) as monitor:
        chosen = _checked_options(monitor, options)
        arrivals = monitor.update_from(
            options.folder,
            ignore=list(given(options, ["output", "report"]).values()),
            **given(options, ["pattern", "changed", "allow_jump", "as_of"]),
            **_reading(options),
        )
        problems = [f"{a.file} was not taken: " + a.problem for a in arrivals if a.problem]
        report = monitor.morning(**chosen).with_cautions(*problems)
        summary, status = monitor.summary(), monitor.status()
    for problem in problems:
        say("error", options.flags.spell(problem))
    for caution in report.cautions[len(problems) :]:
        warn(caution)
    files = [_outcome(arrival, options) for arrival in arrivals]
    shown = [
        {name: row[name] for name in ("file", "outcome", *_COUNTED, "removed")} for row in files
    ]
    tables = {"Files": pl.DataFrame(shown)} if files else {}
    facts = {**status, "n_problems": len(problems), "files": files}
    code = showing.show_morning(options, report, replace(summary, tables=tables), facts)
    return Exit.DATA if problems and code == Exit.OK else code


def update(options: argparse.Namespace) -> Exit:
    output.check_destinations(options, options.file, options.store)
    with Monitor.open(options.store) as monitor:
        chosen = _checked_options(monitor, options)
        batch = _read(monitor, options.file, options)
        done = monitor.update(batch, **given(options, ["allow_jump", "as_of"]))
        if isinstance(monitor, CountsMonitor):
            report = monitor.morning(**chosen)
            raised, cautions = report.alerts, report.cautions
        else:
            raised, cautions = _alerts_since(monitor, batch, chosen), monitor.cautions
    for caution in cautions:
        warn(caution)
    return showing.show(options, _summary("Update", done, _COUNTED), asdict(done), raised)


def remove(options: argparse.Namespace) -> Exit:
    output.check_destinations(options, options.store, *given(options, ["rows"]).values())
    with Monitor.open(options.store) as monitor:
        rows = None if options.rows is None else _read(monitor, options.rows, options)
        done = monitor.remove_rows(rows, **given(options, ["ids", "time", "after", "before"]))
    if not done.removed:
        warn("no stored row met those conditions")
    text, facts = _summary("Removal", done, ["removed"]).text(), asdict(done)
    output.show(options, text=text, facts=facts, table=pl.DataFrame({"removed": done.removed}))
    return Exit.OK


def backup(options: argparse.Namespace) -> Exit:
    output.check_destinations(options, options.store, options.copy)
    with Monitor.open(options.store, read_only=True) as monitor:
        monitor.backup(options.copy)
    with Monitor.open(options.copy, read_only=True) as copy:
        status, text = copy.status(), copy.summary().text()
    output.show(options, text=text, facts=status, table=pl.DataFrame([status]))
    return Exit.OK


def _checked_options(monitor: Monitor, options: argparse.Namespace) -> dict[str, Any]:
    """A bad option must stop the job before the store changes."""
    chosen = showing.alert_options(monitor, options)
    if chosen.keys() & {"by", "false_alarm_rate"}:
        monitor.morning(**chosen)
    return chosen


def _reading(options: argparse.Namespace) -> dict[str, Any]:
    return given(options, (field.name for field in fields(ReadOptions)))


def _read(monitor: Monitor, file: str, options: argparse.Namespace) -> pl.DataFrame:
    return monitor.read_file(sys.stdin.buffer.read() if file == "-" else file, **_reading(options))


def _alerts_since(monitor: Monitor, batch: pl.DataFrame, chosen: dict[str, Any]) -> pl.DataFrame:
    """By the batch's times, so that a job that is run again after a crash lists the same alerts."""
    times = batch[monitor.status()["time_column"]]
    since = {"since": times} if len(times) else {}
    recent = monitor.morning(**{"by": (), **chosen, **since}).recent
    return recent.filter("alert", bool(since))["time", "series", *alerts.COLUMNS[:-1]]


def _outcome(arrival: Arrival, options: argparse.Namespace) -> dict[str, Any]:
    problem = arrival.problem and options.flags.spell(arrival.problem)
    return {"file": arrival.file, "outcome": arrival.outcome, "problem": problem} | asdict(
        arrival.update
    )


def _summary(title: str, done: Update, counted: Any) -> Summary:
    names = [*counted, *(n for n in ("removed", "dropped") if getattr(done, n))]
    facts = {f"Rows {name}": f"{getattr(done, name):,}" for name in names}
    if done.new_columns:
        facts["New columns"] = listing(done.new_columns)
    return Summary(title, facts, {})
