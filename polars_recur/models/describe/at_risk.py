"""The numbers at risk under a curve."""

from functools import partial

import numpy as np
import polars as pl

from polars_recur.clock.ticks import round_times
from polars_recur.engine.recipe import Recipe
from polars_recur.errors import collecting_warnings
from polars_recur.models.describe.followed import ReadBlock, read_block, survey
from polars_recur.models.describe.rows import ByGroup, Reading
from polars_recur.solvers.arrays import Floats, Ints


def numbers_at_risk(
    recipe: Recipe, reading: Reading, terminal: str | None
) -> tuple[pl.DataFrame, pl.DataFrame]:
    """`at_risk` at each round `time`, and the `time` at which follow-up starts; by `stratum`.

    A row is at risk over (start, stop], and at its start too if nobody's is earlier.
    """
    with collecting_warnings():  # the curve has given them
        blocks = recipe.blocks(reading.columns(recipe, terminal))
        read = blocks.map(partial(read_block, reading, terminal)).hold()
        found = read.sum(survey)
    axis, labels = found.axis, reading.labels(recipe, found.groups)
    groups = [found.groups[label] for label in labels]
    starts = np.array([each.times.min() if axis.in_steps else each.ends[0] for each in groups])
    ends = np.array([starts.min(), max(each.ends[1] for each in groups)])
    ticks = round_times(axis.times(ends), axis.clock.stride)
    counts = read.sum(partial(_counts, axis.floats(ticks), -np.inf if axis.in_steps else ends[0]))
    numbers = pl.DataFrame({"stratum": labels}).join(
        pl.DataFrame({"time": ticks}), how="cross", maintain_order="left_right"
    )
    numbers = numbers.with_columns(at_risk=np.concatenate([counts[label] for label in labels]))
    first = pl.DataFrame({"stratum": labels, "time": axis.times(starts)})
    return (numbers, first) if reading.by else (numbers.drop("stratum"), first.drop("stratum"))


def _counts(ticks: Floats, origin: float, read: ReadBlock) -> ByGroup[Ints]:
    counts = ByGroup[Ints]()
    for label, runs in read.groups.items():
        start, stop = runs.spells.start[runs.at_risk[0]], runs.spells.stop[runs.at_risk[0]]
        at = ticks - read.axis.rounding.tolerance(np.abs(ticks), 0)
        counts[label] = np.array(
            [(((start < t) | (start == origin)) & (t <= stop)).sum() for t in at]
        )
    return counts
