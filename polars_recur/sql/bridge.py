"""The Python functions that the macros in bridge.sql call."""

import threading
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from typing import Any, NamedTuple, TypedDict

import duckdb
import polars as pl
from duckdb.func import FunctionNullHandling, PythonUDFType

from polars_recur.errors import DataError, RecurError, collecting_warnings, warn
from polars_recur.intervals import Intervals
from polars_recur.panel import Panel
from polars_recur.sql import fits
from polars_recur.sql.spelling import in_sql, python_options, step_length
from polars_recur.sql.spool import Spool

# Every column that a result can have. Times and strata go as text, and SQL gives them their type.
_COLUMNS = {
    "VARCHAR": "time stratum reference term measure reason",
    "BIGINT": "subjects at_risk deaths df",
    "DOUBLE": "estimate std_error statistic p_value conf_low conf_high dispersion subject_years "
    "events rate mean_count survival time_alive share share_std_error share_conf_low "
    "share_conf_high",
}
_IN_POLARS = {"VARCHAR": pl.String, "BIGINT": pl.Int64, "DOUBLE": pl.Float64}
_TYPES = {name: kind for kind, names in _COLUMNS.items() for name in names.split()}

# In a LATERAL subquery, DuckDB runs all the groups' rows through one call.
_ONE_TABLE = (
    "a fit takes one table, but this one depends on the rows of an outer query; write a fit for "
    "each group, and combine them with UNION ALL"
)

# DuckDB lets go of a function when the connection that registered it closes, while the database's
# other connections can still call it. That crashes the process unless the function lives on here.
_REGISTERED: list[Callable[..., Any]] = []


class Ticket(NamedTuple):
    """Tells apart the fits that run at once in a database."""

    connection: int
    query: int
    call: str


class Job(TypedDict):
    ticket: dict[str, Any]
    n_rows: int | None
    columns: list[str]
    every: str


def register(con: duckdb.DuckDBPyConnection) -> None:
    """Add the functions to the connection's database, unless it has them."""
    if con.sql("FROM duckdb_functions() WHERE function_name = '_recur_python_receive'").fetchall():
        return
    try:
        _create_functions(con)
    except duckdb.NotImplementedException:
        # A rollback removed them, but this connection still holds their names as taken.
        with con.cursor() as other:
            _create_functions(other)


def _create_functions(con: duckdb.DuckDBPyConnection) -> None:
    bridge = _Bridge()
    functions: dict[Callable[..., Any], str] = {
        bridge.receive: "INTEGER",
        bridge.table: f"STRUCT({', '.join(map(' '.join, _TYPES.items()))})[]",
        bridge.cautions: "VARCHAR[]",
        bridge.warn: "BOOLEAN",
        bridge.weights: "DOUBLE[]",
    }
    for function, returns in functions.items():
        _REGISTERED.append(function)
        con.create_function(
            f"_recur_python_{function.__name__}",
            function,
            None,
            con.sqltype(returns),
            type=PythonUDFType.ARROW,
            null_handling=FunctionNullHandling.SPECIAL,
            side_effects=True,
        )


class _Bridge:
    """One database's fits in progress. Each method takes and returns Arrow columns."""

    def __init__(self) -> None:
        self._spools: dict[Ticket, Spool] = {}
        self._cautions: dict[int, tuple[int, list[str]]] = {}  # by connection, with the query
        self._lock = threading.Lock()

    def receive(self, tickets: Any, rows: Any) -> Any:
        if len(tickets.combine_chunks().field("call").unique()) != 1:
            raise RecurError(_ONE_TABLE)
        ticket = Ticket(**tickets[0].as_py())
        with self._lock:
            if ticket not in self._spools:
                self._drop_abandoned(ticket)
                self._spools[ticket] = Spool()
        self._spools[ticket].add(rows.combine_chunks())
        return pl.ones(len(rows), pl.Int32, eager=True).to_arrow()

    def table(self, job: Any, fit: Any, options: Any) -> Any:
        with self._running(*job.to_pylist()) as (rows, columns, cautions):
            result = fits.TABLES[fit[0].as_py()]
            table, of_fit = result(rows, **columns, **python_options(options[0].as_py()))
            cautions += of_fit
        typed = (
            (pl.col(name) if name in table.columns else pl.lit(None))
            .cast(_IN_POLARS[kind])
            .alias(name)
            for name, kind in _TYPES.items()
        )
        return table.select(pl.struct(typed).implode())[:, 0].to_arrow()

    def weights(self, job: Any, options: Any) -> Any:
        with self._running(*job.to_pylist()) as (panel, columns, _):
            weights = fits.weights(panel, **columns, **python_options(options[0].as_py()))
        return weights.implode().to_arrow()

    def cautions(self, connection: Any) -> Any:
        _, cautions = self._cautions.get(connection[0].as_py(), (0, []))
        return pl.Series(cautions, dtype=pl.String).implode().to_arrow()

    def warn(self, messages: Any) -> Any:
        for message in messages.combine_chunks().flatten().to_pylist():
            warn(message)
        return pl.repeat(True, len(messages), eager=True).to_arrow()

    @contextmanager
    def _running(self, job: Job, *others: Job) -> Iterator[tuple[Any, dict[str, str], list[str]]]:
        """The table that a job sent, its other column arguments, and a list for its cautions.

        Whatever is said meanwhile reaches the user with its options spelt as in SQL.
        """
        if not job["n_rows"]:
            raise DataError("the table has no rows; check the query or filter that made it")
        ticket = Ticket(**job["ticket"])
        with self._lock:
            spool = self._spools.pop(ticket, None)
        if spool is None:
            raise RecurError(_ONE_TABLE)
        cautions: list[str] = []
        with closing(spool), collecting_warnings() as warned:
            if others or spool.n_rows != job["n_rows"]:
                raise RecurError(_ONE_TABLE)
            try:
                columns = dict(spool.arguments)
                yield _table(spool, job, columns), columns, cautions
            except RecurError as error:
                raise type(error)(in_sql(error.args[0])) from None
        with self._lock:
            query, earlier = self._cautions.get(ticket.connection, (None, []))
            said = [*(earlier if query == ticket.query else []), *map(in_sql, warned + cautions)]
            self._cautions[ticket.connection] = ticket.query, list(dict.fromkeys(said))
        for message in warned:
            warn(in_sql(message))

    def _drop_abandoned(self, new: Ticket) -> None:
        """A connection runs one query at a time, so its earlier ones failed or were stopped."""
        for old in list(self._spools):
            if old.connection == new.connection and old.query != new.query:
                self._spools.pop(old).close()


def _table(spool: Spool, job: Job, columns: dict[str, str]) -> Panel | Intervals:
    """It takes its keys out of `columns`."""
    for key in ("id", "time"):
        if key not in columns:
            raise RecurError(f"`{key}` must be a column; got NULL")
    rows = spool.scan(name for name in job["columns"] if not name.startswith("__recur_"))
    id, time, cluster = columns.pop("id"), columns.pop("time"), columns.pop("cluster", None)
    if "start" not in columns:
        return Panel(rows, id=id, time=time, cluster=cluster, every=step_length(job["every"]))
    if job["every"] != "1":
        raise RecurError(
            "with `start` the rows are intervals, which have no step; leave out `every`"
        )
    return Intervals(rows, id=id, start=columns.pop("start"), stop=time, cluster=cluster)
