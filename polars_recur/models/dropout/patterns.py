"""Patterns of missing visits, as in Table I of Ziegler, Kastner and Chang-Claude (2000)."""

from collections import Counter
from functools import partial

import numpy as np
import polars as pl

from polars_recur.docstrings import documented
from polars_recur.engine.block import Block
from polars_recur.engine.follow_up import End, Schedule, check_end, end_columns
from polars_recur.engine.recipe import Recipe
from polars_recur.errors import DataError
from polars_recur.options import option

_MOST_CELLS = 500_000_000  # subjects times visits, in one block
_SEEN, _UNSEEN, _UNPLANNED = b"10-"


@documented
def missing_patterns(recipe: Recipe, col: str, *, end: End = None) -> pl.DataFrame:
    """Count the subjects with each pattern of observed visits, the commonest first.

    Parameters
    ----------
    col
        The outcome, which is null where it was not observed.

    Returns
    -------
    DataFrame
        `pattern` has a character for each time at which anyone is observed: 1 if observed, 0 if
        not, and - after the subject's `end`. It has `n_subjects`, and is `monotone` if no 1 follows
        a 0. `kind` is complete, dropout, late entry (which may end in dropout), intermittent or
        never observed.

    Examples
    --------
    >>> visits = pl.DataFrame({"id": [1, 1, 2, 3], "time": [1, 2, 1, 1], "ill": [0, 1, 0, 1]})
    >>> visits.recur.missing_patterns("ill").select("pattern", "n_subjects", "monotone").rows()
    [('10', 2, True), ('11', 1, True)]
    """
    blocks = recipe.blocks([col, *end_columns(end)]).hold()
    check_end(recipe.empty, end)
    counts = blocks.sum(partial(_count, Schedule.of(blocks, col, end)))
    table = pl.DataFrame({"pattern": list(counts), "n_subjects": list(counts.values())})
    has = pl.col("pattern").str.contains
    kind = (
        pl.when(~has("1"))
        .then(pl.lit("never observed"))
        .when(has("10+1"))
        .then(pl.lit("intermittent"))
        .when(has("01"))
        .then(pl.lit("late entry"))
        .when(has("0"))
        .then(pl.lit("dropout"))
        .otherwise(pl.lit("complete"))
    )
    return table.with_columns(
        share=pl.col("n_subjects") / pl.col("n_subjects").sum(), monotone=~has("01"), kind=kind
    ).sort("n_subjects", "pattern", descending=True)


def _count(schedule: Schedule, block: Block) -> Counter[str]:
    steps, spans, timeline = schedule.steps, schedule.spans(block), block.timeline
    if len(steps) * len(block.subjects) > _MOST_CELLS:
        raise DataError(
            f"patterns need visits that subjects share, but `{block.clock.name}` has "
            f"{len(steps):,} different times; number the visits, or pass a smaller "
            + option("block_rows", ...)
        )
    marks = np.full((len(block.subjects), len(steps)), _UNSEEN, dtype=np.uint8)
    marks[timeline.subject[spans.seen], np.searchsorted(steps, timeline.step[spans.seen])] = _SEEN
    marks[(steps > spans.end[:, None]) & (spans.last >= spans.first)[:, None]] = _UNPLANNED
    patterns = marks[timeline.subject[timeline.is_first]].view(f"S{len(steps)}").ravel()
    distinct, sizes = np.unique(patterns, return_counts=True)
    return Counter({each.decode(): int(n) for each, n in zip(distinct, sizes, strict=True)})
