"""`Panel`: a long table, its keys, and the steps to take on it."""

from __future__ import annotations

from typing import Any

from polars_recur.clock import Every, stride_for
from polars_recur.docstrings import documented
from polars_recur.engine.keys import Duplicates, Id, Keys, id_columns
from polars_recur.engine.recipe import Recipe
from polars_recur.errors import check_columns
from polars_recur.io.inputs import Table, as_source
from polars_recur.methods import as_method, as_verb
from polars_recur.models import describe, dropout
from polars_recur.models.additive.api import additive
from polars_recur.models.gee import gee
from polars_recur.models.interval import interval_logistic
from polars_recur.models.logistic.api import logistic
from polars_recur.models.negative_binomial import negative_binomial
from polars_recur.models.proportional import proportional
from polars_recur.models.transition import transition
from polars_recur.models.windows import compare_windows
from polars_recur.monitor import monitor
from polars_recur.subject_table import SubjectTable
from polars_recur.verbs import count, episodes, lag, rate, row_wise, since
from polars_recur.verbs.exposure import exposure
from polars_recur.verbs.grid import grid


@documented
class Panel(SubjectTable):
    """A table with one row per subject and time, and the verbs to apply to it.

    A panel never changes: each verb returns a new one. No rows are read until a fit or `collect`.

    Parameters
    ----------
    frame
        A polars or pandas frame, an Arrow table, a DuckDB relation, or the path or pattern of
        Parquet files.
    duplicates
        What a repeated id and time is: an `"error"`, or a reason to keep only its `"first"` or
        `"last"` row.

    Examples
    --------
    >>> diary = pl.DataFrame({"id": [1, 1, 1], "time": [1, 2, 5], "ill": [0, 1, 0]})
    >>> pr.Panel(diary).lag("ill").rate("ill").collect().rows()
    [(1, 1, 0, None, 0.0), (1, 2, 1, 0, 0.0), (1, 5, 0, None, 0.5)]
    """

    def __init__(
        self,
        frame: Table,
        *,
        id: Id = "id",
        time: str = "time",
        every: Every = 1,
        cluster: str | None = None,
        duplicates: Duplicates = "error",
        block_rows: int | None = None,
        client: Any = None,
    ) -> None:
        source = as_source(frame)
        schema = source.collect_schema()
        check_columns([time], schema)
        stride = stride_for(time, schema[time], every)
        keys = Keys(id_columns(id), time, stride, duplicates, cluster)
        self._recipe = Recipe.start(source, keys, block_rows, client)

    lag = as_verb(lag.lag)
    rate = as_verb(rate.rate)
    count = as_verb(count.count)
    since = as_verb(since.since)
    episodes = as_verb(episodes.episodes)
    exposure = as_verb(exposure)
    grid = as_verb(grid)
    ipw = as_verb(dropout.ipw)
    with_columns = as_verb(row_wise.with_columns)
    filter = as_verb(row_wise.filter)

    additive = as_method(additive)
    logistic = as_method(logistic)
    compare_windows = as_method(compare_windows)
    gee = as_method(gee)
    transition = as_method(transition)
    interval_logistic = as_method(interval_logistic)
    proportional = as_method(proportional)
    negative_binomial = as_method(negative_binomial)
    weighting = as_method(dropout.weighting)
    monitor = as_method(monitor)

    missing_patterns = as_method(dropout.missing_patterns)
    prevalence = as_method(describe.prevalence)
    incidence = as_method(describe.incidence)
    rates = as_method(describe.rates)
    mean_count = as_method(describe.mean_count)
    while_alive = as_method(describe.while_alive)
    compare_groups = as_method(describe.compare_groups)
    observation_pattern = as_method(describe.observation_pattern)
    timelines = as_method(describe.timelines)
    lorelogram = as_method(describe.lorelogram)

    @property
    def plot(self) -> describe.PanelPlots:
        """Charts of the descriptives, under the same names and with the same options."""
        return describe.PanelPlots(self._recipe)

    def __repr__(self) -> str:
        keys = self._recipe.keys
        head = f"Panel by `{keys.id_name}` and `{keys.time}`, in steps of {keys.stride}"
        head += "" if keys.cluster is None else f", clustered by `{keys.cluster}`"
        steps = (f"  {verb}" for verb in self._recipe.verbs)
        return "\n".join([head, *steps, f"Columns: {', '.join(self.schema)}"])
