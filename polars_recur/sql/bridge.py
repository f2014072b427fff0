"""The Python functions that the macros in fits.sql call."""

import threading
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from decimal import Decimal
from typing import Any, NamedTuple, TypedDict

import duckdb
import polars as pl
from duckdb.func import FunctionNullHandling, PythonUDFType

from polars_recur.errors import DataError, RecurError
from polars_recur.panel import Panel
from polars_recur.sql import fits
from polars_recur.sql.spool import Spool

_NUMBERS = ["estimate", "std_error", "statistic", "p_value", "conf_low", "conf_high"]
_TEXTS = ["time", "term", "reason"]
_ESTIMATES = (
    dict.fromkeys(["time", "term"], "VARCHAR")
    | dict.fromkeys(_NUMBERS, "DOUBLE")
    | {"reason": "VARCHAR"}
)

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
        bridge.estimates: f"STRUCT({', '.join(map(' '.join, _ESTIMATES.items()))})[]",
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

    def estimates(self, job: Any, fit: Any, options: Any) -> Any:
        with self._panel(*job.to_pylist()) as (panel, columns):
            table = fits.ESTIMATES[fit[0].as_py()](panel, **columns, **_literals(options))
        absent = [pl.lit(None).alias(name) for name in _TEXTS if name not in table.columns]
        table = table.with_columns(absent).cast(dict.fromkeys(_TEXTS, pl.String))
        return table.select(pl.struct(*_ESTIMATES).implode())[:, 0].to_arrow()

    def weights(self, job: Any, options: Any) -> Any:
        with self._panel(*job.to_pylist()) as (panel, columns):
            return fits.weights(panel, **columns, **_literals(options)).implode().to_arrow()

    @contextmanager
    def _panel(self, job: Job, *others: Job) -> Iterator[tuple[Panel, dict[str, str]]]:
        """The rows that a job sent, and the names of its column arguments beside the keys."""
        if not job["n_rows"]:
            raise DataError("the table has no rows; check the query or filter that made it")
        with self._lock:
            spool = self._spools.pop(Ticket(**job["ticket"]), None)
        if spool is None:
            raise RecurError(_ONE_TABLE)
        with closing(spool):
            if others or spool.n_rows != job["n_rows"]:
                raise RecurError(_ONE_TABLE)
            columns = dict(spool.arguments)
            for key in ("id", "time"):
                if key not in columns:
                    raise RecurError(f"`{key}` must be a column; got NULL")
            rows = spool.scan(name for name in job["columns"] if not name.startswith("__recur_"))
            every = int(job["every"]) if job["every"].isdigit() else job["every"]
            yield Panel(rows, id=columns.pop("id"), time=columns.pop("time"), every=every), columns

    def _drop_abandoned(self, new: Ticket) -> None:
        """A connection runs one query at a time, so its earlier ones failed or were stopped."""
        for old in list(self._spools):
            if old.connection == new.connection and old.query != new.query:
                self._spools.pop(old).close()


def _literals(options: Any) -> dict[str, Any]:
    """SQL reads 0.95 as a DECIMAL."""
    return {
        name: float(value) if isinstance(value, Decimal) else value
        for name, value in options[0].as_py().items()
    }
