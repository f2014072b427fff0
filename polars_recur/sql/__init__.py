"""The bridge to DuckDB."""

from typing import TYPE_CHECKING

from polars_recur.errors import RecurError
from polars_recur.sql.macros import load_fit_macros, load_macros

if TYPE_CHECKING:
    from duckdb import DuckDBPyConnection

__all__ = ["install"]


def install(con: "DuckDBPyConnection") -> None:
    """Load the `recur_*` macros and fits in a DuckDB connection. Calling it again is harmless.

    The macros are stored in the connection's database. If that is read-only, they last as long
    as the connection. The fits call Python, so they need `install` each time it is opened.

    Parameters
    ----------
    con
        The connection.

    Examples
    --------
    >>> import duckdb
    >>> con = duckdb.connect()
    >>> pr.sql.install(con)
    >>> _ = con.register("diary", pl.DataFrame({"child": 7, "day": [1, 2, 5], "ill": [0, 1, 0]}))
    >>> con.sql("SELECT rate FROM recur_rate('diary', child, day, ill) ORDER BY day").fetchall()
    [(0.0,), (0.0,), (0.5,)]
    >>> _ = con.register("cohort", pr.simulate.cohort(100, 30))
    >>> con.sql("SELECT term FROM recur_additive('cohort', child, day, 'ill ~ poor')").fetchall()
    [('Intercept',), ('poor',)]
    """
    from duckdb import DuckDBPyConnection

    from polars_recur.sql.bridge import register

    if not isinstance(con, DuckDBPyConnection):
        raise RecurError(
            f"`install` takes a DuckDB connection, but got a {type(con).__name__}; open one with "
            "duckdb.connect(path), or pass duckdb.default_connection()"
        )
    load_macros(con)
    register(con)
    load_fit_macros(con)
