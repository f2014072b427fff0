"""`polars-recur sql`: print the DuckDB macros, or install them in a database file."""

import argparse
from pathlib import Path

from polars_recur.cli.exits import Exit
from polars_recur.cli.output import write_out
from polars_recur.cli.parsers import Subcommands, subcommand
from polars_recur.errors import DataError
from polars_recur.sql.macros import load_macros, macro_text

_EXAMPLES = """\
examples:
  polars-recur sql > recur.sql     then, in DuckDB: .read recur.sql
  polars-recur sql study.duckdb    any DuckDB client then finds recur_rate and the others"""


def add_parser(subcommands: Subcommands) -> None:
    parser = subcommand(
        subcommands,
        "sql",
        _run,
        help="print the DuckDB macros, or install them in a database",
        description="Print the recur_* macros as one script, or install them in a DuckDB file.",
        epilog=_EXAMPLES,
    )
    parser.add_argument(
        "database",
        nargs="?",
        type=Path,
        metavar="DATABASE",
        help="the file to install them in, which is created if there is none",
    )


def _run(options: argparse.Namespace) -> Exit:
    if options.database is None:
        write_out(macro_text())
    else:
        _install(options.database.expanduser())
    return Exit.OK


def _install(path: Path) -> None:
    import duckdb

    existed = path.exists()
    # Given a CSV or Parquet file, DuckDB opens a database in memory, and the macros would be lost.
    if existed and not _is_database(path):
        raise DataError(f"{path} is not a DuckDB database; name one, or a new file")
    try:
        with duckdb.connect(f"duckdb:{path.absolute()}") as con:
            con.begin()
            load_macros(con)
            con.commit()
    except duckdb.Error as error:
        raise OSError(f"cannot install the macros in {path}: {error}") from error
    write_out(f"Installed the macros in {'' if existed else 'the new database '}{path}\n")


def _is_database(path: Path) -> bool:
    if not path.is_file():
        return False
    with path.open("rb") as file:
        return file.read(12).endswith(b"DUCK")
