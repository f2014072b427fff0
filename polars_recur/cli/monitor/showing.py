"""`monitor status`, `monitor report` and `monitor log`, and the list of alerts."""

import argparse
from dataclasses import replace
from typing import Any

import polars as pl

from polars_recur.charts.summary import Summary
from polars_recur.cli import output
from polars_recur.cli.exits import Exit
from polars_recur.cli.parsers import given
from polars_recur.errors import RecurError, check_whole, warn
from polars_recur.io.writing import write_whole
from polars_recur.monitor import CountsMonitor, Monitor, MorningReport
from polars_recur.monitor.subjects import alerts
from polars_recur.options import option


def status(options: argparse.Namespace) -> Exit:
    output.check_destinations(options, options.store)
    check_whole("days", options.days, least=1)
    with Monitor.open(options.store, read_only=True) as monitor, monitor.unchanging():
        chosen = alert_options(monitor, options)
        if not isinstance(monitor, CountsMonitor):
            report = monitor.morning(**{"by": (), **chosen}, steps=options.days)
            raised = report.recent.filter("alert")["time", "series", *alerts.COLUMNS[:-1]]
        else:
            raised = (report := monitor.morning(**chosen)).alerts
            if options.days > 1:
                table = monitor.alerts(**chosen)
                last = table["time"].unique().top_k(options.days).implode()
                listed = table.filter("alert", pl.col("time").is_in(last)).drop("alert")
                raised = pl.concat([listed, raised]).unique(maintain_order=True).sort("time")
        for caution in report.cautions:
            warn(caution)
        return show(options, replace(monitor.summary(), cautions=()), monitor.status(), raised)


def report(options: argparse.Namespace) -> Exit:
    output.check_destinations(options, options.store)
    taken = [options.store, *given(options, ["output", "report"]).values()]
    output.check_destinations(argparse.Namespace(report=options.fit_report), *taken)
    with Monitor.open(options.store, read_only=True) as monitor, monitor.unchanging():
        chosen, status = alert_options(monitor, options), monitor.status()
        if isinstance(monitor, CountsMonitor) and options.fit_report is None:
            show_morning(options, monitor.morning(**chosen), monitor.summary(), status)
            return Exit.OK
        if options.report is not None:
            write_whole(options.report, monitor.morning(**chosen).save)
        fit = monitor.fit()
    options.report = options.fit_report
    return output.show_fit(fit, options, {name: status[name] for name in ("model", "formula")})


def log(options: argparse.Namespace) -> Exit:
    output.check_destinations(options, options.store)
    with Monitor.open(options.store, read_only=True) as monitor:
        if not isinstance(monitor, CountsMonitor):
            raise RecurError("only a store of counts keeps a log; use `monitor status --days N`")
        entries = monitor.alert_log()
    tables = {"Latest first": entries.drop("logged_at").reverse()} if len(entries) else {}
    text = Summary("Log of alerts", {"Entries": f"{len(entries):,}"}, tables).text()
    output.show(options, text=text, facts={"n_entries": len(entries)}, table=entries)
    return Exit.OK


def alert_options(monitor: Monitor, options: argparse.Namespace) -> dict[str, Any]:
    """Those that were given, if they apply to this kind of store."""
    chosen = given(options, ["by", "false_alarm_rate", "as_of"])
    if isinstance(monitor, CountsMonitor) and "by" in chosen:
        raise RecurError(
            "a store of counts has the series it was made with; leave out " + option("by")
        )
    if not isinstance(monitor, CountsMonitor) and "as_of" in chosen:
        raise RecurError(option("as_of") + " applies to a store of counts; leave it out")
    return chosen


def show_morning(
    options: argparse.Namespace, report: MorningReport, summary: Summary, facts: dict[str, Any]
) -> Exit:
    if options.report is not None:
        write_whole(options.report, report.save)
    cautions = list(map(options.flags.spell, report.cautions))
    summary = replace(summary, cautions=cautions)
    return show(options, summary, {**facts, "cautions": cautions}, report.alerts)


def show(
    options: argparse.Namespace, summary: Summary, facts: dict[str, Any], raised: pl.DataFrame
) -> Exit:
    tables = {**({"Alerts": raised} if len(raised) else {}), **summary.tables}
    summary = replace(summary, facts={**summary.facts, "Alerts": f"{len(raised):,}"}, tables=tables)
    text = summary.text()
    output.show(options, text=text, facts={**facts, "n_alerts": len(raised)}, table=raised)
    return Exit.ALERTS if len(raised) else Exit.OK
