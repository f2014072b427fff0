"""The planned end of follow-up: one time for everyone, or a column."""

from datetime import date, datetime
from typing import TypeAlias

import numpy as np
import polars as pl

from polars_recur.design.block import Block
from polars_recur.errors import DataError, RecurError
from polars_recur.frames.values import without_nan
from polars_recur.solvers.arrays import Ints

End: TypeAlias = int | float | date | datetime | str


def last_steps(block: Block, end: End) -> Ints:
    """The last planned step of each subject in `block.ids`."""
    if not isinstance(end, str):
        return np.full(len(block.ids), _steps(block, pl.Series([end]), f"end={end!r}")[0])
    steps = _steps(block, without_nan(block.frame[end]), f"`{end}`")
    stated = pl.DataFrame({"subject": block.line.subject, "step": steps})
    by_subject = stated.group_by("subject").agg(pl.col("step").drop_nulls().unique())
    if len(wrong := by_subject.filter(pl.col("step").list.len() != 1).sort("subject")):
        raise DataError(
            f"`{end}` must hold one time for each subject, but has {len(wrong['step'][0])} for "
            f"`{block.ids.name}` {block.ids[wrong['subject'][0]]}; correct it"
        )
    ends = np.full(len(block.ids), -1)
    ends[by_subject["subject"].to_numpy()] = by_subject["step"].list.first().to_numpy()
    return ends


def _steps(block: Block, times: pl.Series, what: str) -> pl.Series:
    clock, own = block.clock, times.dtype
    dtype = clock.origin.dtype
    if dtype.is_numeric() and own.is_numeric():
        return clock.steps(times)
    if own.base_type() != dtype.base_type():
        raise RecurError(
            f"the end must be a time like `{clock.name}` ({dtype}), but {what} is {own}"
        )
    if isinstance(dtype, pl.Datetime) and isinstance(own, pl.Datetime) and own.time_zone is None:
        times = times.dt.replace_time_zone(dtype.time_zone)
    return clock.steps(times.cast(dtype))
