"""Prevalence and incidence at each time."""

from dataclasses import replace

import polars as pl

from polars_recur.engine.block import Block
from polars_recur.engine.recipe import Recipe
from polars_recur.engine.stores import Blocks
from polars_recur.models.describe.rows import Reading, step_totals
from polars_recur.verbs.episodes import Episodes, Unobserved
from polars_recur.verbs.row_wise import Filter


def prevalence(
    recipe: Recipe, col: str, *, by: str | None = None, weights: str | None = None
) -> pl.DataFrame:
    """The share of observed subjects with the event: `time`, `observed`, `cases`, `prevalence`.

    There is a row for each time at which anyone is observed. `by` names a column of groups, which
    comes first as `stratum`. `weights` change the prevalence, not the counts.

    >>> diary = pl.DataFrame({"id": [1, 1, 2, 2], "time": [1, 2, 1, 2], "ill": [0, 1, 1, None]})
    >>> diary.recur.prevalence("ill").rows()
    [(1, 2, 1, 0.5), (2, 1, 1, 1.0)]
    """
    reading = Reading(col, by, weights=weights)
    return _shares(reading, reading.counted(recipe), "observed", "cases", "prevalence")


def incidence(
    recipe: Recipe,
    col: str,
    *,
    by: str | None = None,
    clear: int = 3,
    unobserved: Unobserved = "clear",
    weights: str | None = None,
) -> pl.DataFrame:
    """The share of those at risk who start an episode: `time`, `at_risk`, `onsets`, `incidence`.

    `col` marks the days of illness, not the onsets. `clear` and `unobserved` are as in `episodes`,
    and the other options as in `prevalence`.

    >>> diary = pl.DataFrame({"id": [1, 1, 2, 2], "time": [1, 2, 1, 2], "ill": [0, 0, 1, 1]})
    >>> diary.recur.incidence("ill").rows()
    [(1, 2, 1, 0.5), (2, 1, 0, 0.0)]
    """
    episodes = Episodes(col, "__recur", clear, unobserved)
    reading = Reading(col, by, "__recur_at_risk", weights)
    observed = Filter((pl.col("__recur_onset").is_not_null(),))
    blocks = reading.blocks(recipe.then(episodes).then(observed))
    return _shares(replace(reading, at_risk=None), blocks, "at_risk", "onsets", "incidence")


def _shares(
    reading: Reading, blocks: Blocks[Block], subjects: str, events: str, share: str
) -> pl.DataFrame:
    table = blocks.sum(step_totals).timed()
    reading.refuse_empty(table.select(pl.sum("subjects")).item())
    ratio = (pl.col("weighted_events") / pl.col("weighted_subjects")).fill_nan(None)
    table = table.with_columns(ratio.alias(share)).rename({"subjects": subjects, "events": events})
    return reading.finish(table, ["time"], subjects, events, share)
