"""The tables that every store has, whatever it monitors. docs/monitor_format.md describes them."""

import json
from typing import Any

import polars as pl

from polars_recur.errors import DataError
from polars_recur.monitor.storage.database import Database
from polars_recur.monitor.storage.failures import damaged
from polars_recur.monitor.storage.sql_table import TEXT, WHOLE, SqlTable

FORMAT = 2

MOMENT = pl.Datetime("us", "UTC")
FILES = SqlTable("files", {"name": TEXT, "sha256": TEXT, "n_rows": WHOLE, "taken_at": MOMENT})
_HEADER = SqlTable("monitor", {"format_version": pl.Int32(), "recipe": TEXT})
_TALLIES = SqlTable("tallies", {"name": TEXT, "value": WHOLE})

# The tallies.
UNERASED = "rows_to_erase"
REPEATS = "repeats_dropped"


def create(db: Database) -> None:
    db.execute(f"DROP TABLE IF EXISTS {_HEADER.name}")
    for table in (_HEADER, _TALLIES, FILES):
        db.create(table)


def format_of(db: Database) -> int:
    # Only this column is promised for every later format.
    found = str(db.execute(f"SELECT max(format_version) FROM {_HEADER.name}")[0][0])
    if not found.isdecimal() or int(found) < 1:
        raise damaged(db.path, f"its format is {found}")
    if int(found) > FORMAT:
        raise DataError(
            f"{db.path} has format {found}, which is newer than format {FORMAT} that this "
            "version reads; upgrade polars-recur"
        )
    return int(found)


def check_complete(db: Database) -> None:
    db.probe([_TALLIES, FILES])


def read_recipe(db: Database) -> dict[str, Any]:
    (text,) = db.select(_HEADER)["recipe"]
    return dict(json.loads(text))


def write_recipe(db: Database, recipe: dict[str, Any]) -> None:
    text = json.dumps(recipe, indent=1, allow_nan=False)
    db.delete(_HEADER)
    db.insert(_HEADER, pl.DataFrame({"format_version": FORMAT, "recipe": text}))


def tally(db: Database, name: str) -> int:
    return int(db.select(_TALLIES).filter(name=name)["value"].sum())


def add_to_tally(db: Database, name: str, amount: int) -> None:
    if amount:
        total = tally(db, name) + amount
        clear_tally(db, name)
        db.insert(_TALLIES, pl.DataFrame({"name": name, "value": total}))


def clear_tally(db: Database, name: str) -> None:
    db.delete(_TALLIES, f"name = '{name}'")
