"""Finds the SQL macros and loads them in a DuckDB connection."""

from pathlib import Path
from typing import TYPE_CHECKING

from polars_recur.errors import RecurError

if TYPE_CHECKING:
    from duckdb import DuckDBPyConnection

_IN_WHEEL = Path(__file__).parent / "macros_sql"
_IN_CHECKOUT = Path(__file__).parents[2] / "sql"


def macro_text() -> str:
    """Every macro as one script, with the files in name order."""
    folder = _IN_WHEEL if _IN_WHEEL.is_dir() else _IN_CHECKOUT
    files = sorted(folder.glob("*.sql"))
    if not files:
        raise RecurError(f"the SQL macros are missing from {_IN_WHEEL}; reinstall polars-recur")
    return "\n".join(file.read_text(encoding="utf-8") for file in files)


def load_macros(con: "DuckDBPyConnection") -> None:
    """Create the macros that need no Python."""
    _create(con, macro_text())


def fit_macro_text() -> str:
    """The macros that call the Python solvers."""
    files = (Path(__file__).with_name(f"{name}.sql") for name in ("bridge", "fits", "describe"))
    return "\n".join(file.read_text(encoding="utf-8") for file in files)


def load_fit_macros(con: "DuckDBPyConnection") -> None:
    _create(con, fit_macro_text())
    # Temporary, so that the stored macros still work where there is no Python.
    con.execute(
        "CREATE OR REPLACE TEMPORARY MACRO _recur_warn_of(messages) AS "
        "CASE WHEN messages IS NULL THEN true ELSE _recur_python_warn(messages) END"
    )


def _create(con: "DuckDBPyConnection", text: str) -> None:
    """Create macros in the current database, or as temporary ones if it is read-only."""
    read_only = con.execute(
        "FROM duckdb_databases() WHERE database_name = current_database() AND readonly"
    ).fetchall()
    if read_only:
        text = text.replace("CREATE OR REPLACE MACRO", "CREATE OR REPLACE TEMPORARY MACRO")
    con.execute(text)
