"""`monitor init` and `monitor init-counts`."""

import argparse
from contextlib import suppress
from pathlib import Path
from typing import Any

import polars as pl

from polars_recur.cli import output, repairs, source, verbs
from polars_recur.cli.exits import Exit
from polars_recur.cli.parsers import given
from polars_recur.counts import Counts
from polars_recur.errors import DataError
from polars_recur.io.reading.paths import matching
from polars_recur.monitor import Monitor
from polars_recur.values import is_text

_OF_A_PANEL = ("model", "at_risk", "weights", "singular", "firth", "baseline", "by", "allow_jump")
_CASE_COLUMNS = ("time", "count", "reported", "population")
_OF_COUNTS = (
    *("as_of", "withdrawn", "allow_jump", "method", "false_alarm_rate", "false_discovery_rate"),
    *("min_cases", "holidays", "years", "steps_per_year", "max_delay", "from_first_row"),
)
_YEAR_AND_WEEK = r"^\s*\d{4}[-_/ ]?[Ww]\d{1,2}\s*$"


def init(options: argparse.Namespace) -> Exit:
    output.check_destinations(options, options.file, options.store)
    columns = [*given(options, ["at_risk", "weights"]).values(), *(options.by or [])]
    panel = source.panel(options, [options.formula, *verbs.mentions(options), *columns])
    panel = verbs.with_verbs(panel, options)
    return _made(
        panel.monitor(options.store, options.formula, **given(options, _OF_A_PANEL)), options
    )


def init_counts(options: argparse.Namespace) -> Exit:
    output.check_destinations(options, options.file, options.store)
    table, single = source.scan(options), given(options, _CASE_COLUMNS)
    schema = table.collect_schema()
    several = {name: source.listed(getattr(options, name) or (), schema) for name in ("by", "id")}
    named = [*single.items(), *((key, name) for key, names in several.items() for name in names)]
    table = source.with_columns_named(table, named)
    for name in given(options, ["time", "reported"]).values():
        if _needs_typing(table, name):
            table = repairs.with_typed_time(table, name, options.date_order, options.time_zone)
    keys: dict[str, Any] = single | several | given(options, ["every", "week_start", "since"])
    counts = Counts(table, **keys)
    return _made(counts.monitor(options.store, **given(options, _OF_COUNTS)), options)


def _needs_typing(table: pl.LazyFrame, name: str) -> bool:
    """`Counts` reads a year and week from text itself."""
    if not is_text(table.collect_schema()[name]):
        return False
    return (
        not table.select(pl.col(name).cast(pl.String).str.contains(_YEAR_AND_WEEK).any())
        .collect()
        .item()
    )


def _made(monitor: Monitor, options: argparse.Namespace) -> Exit:
    with monitor:
        with suppress(DataError):  # a pipe is no file
            for path in matching(Path(options.file).expanduser()):
                if path.resolve() != monitor.path:
                    monitor.mark_taken(path)  # it may lie in the folder that `run` is given
        status, text = monitor.status(), monitor.summary().text()
    output.show(options, text=text, facts=status, table=pl.DataFrame([status]))
    return Exit.OK
