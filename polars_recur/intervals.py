"""`Intervals`: a table of (start, stop] rows, its keys, and the verbs to apply to it."""

from __future__ import annotations

from typing import Any, Literal

from polars_recur.clock.axis import unit_of
from polars_recur.docstrings import documented
from polars_recur.engine.intervals import IntervalKeys, arrange_intervals
from polars_recur.engine.keys import Id, id_columns
from polars_recur.engine.recipe import Recipe
from polars_recur.engine.split import default_block_rows
from polars_recur.errors import check_columns
from polars_recur.io.inputs import Table, as_polars, as_source
from polars_recur.io.reshape.spells import SpellMaker
from polars_recur.methods import as_method, as_verb
from polars_recur.models import describe
from polars_recur.models.negative_binomial import negative_binomial
from polars_recur.models.proportional import proportional
from polars_recur.subject_table import SubjectTable
from polars_recur.verbs import interval_count, interval_split, row_wise

# Fewer than a panel's: these rows reach their times in no order, so a block should suit the cache.
_BLOCK_ROWS = 250_000


@documented
class Intervals(SubjectTable):
    """A table with one row per subject and interval of time at risk, (`start`, `stop`].

    A row's events happen at its `stop`, and its covariates hold throughout. A gap between a
    subject's rows is time not at risk. Rows that overlap, or are empty or reversed, are refused.
    Like a panel it never changes, and no rows are read until a fit or `collect`.

    Parameters
    ----------
    frame
        A polars or pandas frame, an Arrow table, a DuckDB relation, or the path or pattern of
        Parquet files.
    start, stop
        Columns of numbers, whole or not, dates, datetimes or durations. They are never expanded to
        days, and those that differ only by rounding are the same time.

    Examples
    --------
    >>> rows = pl.DataFrame({"id": 1, "start": [0.0, 4.5], "stop": [4.5, 9], "ill": [1, 0]})
    >>> pr.Intervals(rows).count("ill").collect().rows()
    [(1, 0.0, 4.5, 1, 0.0), (1, 4.5, 9.0, 0, 1.0)]
    """

    def __init__(
        self,
        frame: Table,
        *,
        id: Id = "id",
        start: str = "start",
        stop: str = "stop",
        cluster: str | None = None,
        block_rows: int | None = None,
        client: Any = None,
    ) -> None:
        source = as_source(frame)
        schema = source.collect_schema()
        check_columns([start, stop], schema)
        unit = unit_of(start, stop, schema)
        keys = IntervalKeys(id_columns(id), stop, unit, "error", cluster, start=start)
        if block_rows is None:
            block_rows = min(_BLOCK_ROWS, default_block_rows(len(schema)))
        self._recipe = Recipe.start(source, keys, block_rows, client, arrange_intervals)

    @classmethod
    @documented
    def from_events(
        cls,
        subjects: Table,
        events: Table,
        *,
        id: Id = "id",
        entry: str | None = None,
        exit: str,
        onset: str,
        end: str | None = None,
        name: str = "event",
        terminal: str | None = None,
        outside: Literal["error", "clip"] = "error",
        overlaps: Literal["error", "merge"] = "error",
        cluster: str | None = None,
        block_rows: int | None = None,
        client: Any = None,
    ) -> Intervals:
        """Cut each subject's follow-up at its events. Both tables are read into memory.

        Parameters
        ----------
        subjects
            A row for each window of follow-up, (`entry`, `exit`]; without `entry`, from 0.
        events
            A row for each event, at its `onset`. Until its `end` the subject is not at risk.
        entry, exit
            Those columns of `subjects`.
        onset, end
            Those columns of `events`.
        name
            The name of the count of events.
        terminal
            A binary column of `subjects`: whether follow-up ends in death. It stays 1 only on the
            row that stops at `exit`.
        outside
            For an event that begins outside follow-up: `"clip"` does not count it, and warns.
        overlaps
            `"merge"` counts as one the events that overlap, or are at the same time.

        Returns
        -------
        Intervals
            Its rows have the columns of `subjects`, `start`, `stop` and the count.

        Examples
        --------
        >>> patients = pl.DataFrame({"id": [1, 2], "days": [90, 60]})
        >>> log = pl.DataFrame({"id": [1], "came": [20], "left": [25]})
        >>> rows = pr.Intervals.from_events(patients, log, exit="days", onset="came", end="left")
        >>> rows.collect().select("id", "start", "stop", "event").rows()
        [(1, 0, 20, 1), (1, 25, 90, 0), (2, 0, 60, 0)]
        """
        ids = list(id_columns(id))
        maker = SpellMaker(ids, entry, exit, onset, end, name, terminal, outside, overlaps)
        rows = maker.rows(as_polars(subjects).lazy(), as_polars(events).lazy())
        return cls(rows, id=id, cluster=cluster, block_rows=block_rows, client=client)

    count = as_verb(interval_count.count)
    split = as_verb(interval_split.split)
    with_columns = as_verb(row_wise.with_columns)
    filter = as_verb(row_wise.filter)

    proportional = as_method(proportional)
    negative_binomial = as_method(negative_binomial)
    rates = as_method(describe.rates)
    mean_count = as_method(describe.mean_count)
    while_alive = as_method(describe.while_alive)
    compare_groups = as_method(describe.compare_groups)

    @property
    def plot(self) -> describe.RatePlots:
        """Charts of the descriptives, under the same names and with the same options."""
        return describe.RatePlots(self._recipe)

    def __repr__(self) -> str:
        keys = self._recipe.keys
        assert isinstance(keys, IntervalKeys)
        head = f"Intervals by `{keys.id_name}`, over (`{keys.start}`, `{keys.time}`]"
        head += "" if keys.cluster is None else f", clustered by `{keys.cluster}`"
        verbs = (f"  {verb}" for verb in self._recipe.verbs)
        return "\n".join([head, *verbs, f"Columns: {', '.join(self.schema)}"])
