"""The bridge to DuckDB."""

from typing import TYPE_CHECKING

from polars_recur.sql.macros import load_macros

if TYPE_CHECKING:
    from duckdb import DuckDBPyConnection

__all__ = ["install"]


def install(con: "DuckDBPyConnection") -> None:
    """Load the `recur_*` macros in a DuckDB connection. Calling it again is harmless.

    The macros are stored in the connection's database. If that is read-only, they last as long
    as the connection.

    Examples
    --------
    >>> import duckdb
    >>> import polars_recur.sql
    >>> con = duckdb.connect()
    >>> pr.sql.install(con)
    >>> con.sql('''
    ...     WITH diary(child, day, ill) AS (VALUES (7, 1, 0), (7, 2, 1), (7, 5, 0))
    ...     SELECT day, rate FROM recur_rate('diary', child, day, ill) ORDER BY day
    ... ''').fetchall()
    [(1, 0.0), (2, 0.0), (5, 0.5)]
    """
    load_macros(con)
