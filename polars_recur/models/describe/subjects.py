"""Subjects one by one: when each was observed, and what happened to a few of them."""

from collections.abc import Callable, Iterable
from functools import partial
from typing import Any, TypeAlias

import numpy as np
import polars as pl

from polars_recur import values
from polars_recur.docstrings import documented
from polars_recur.engine.block import Block
from polars_recur.engine.keys import labels
from polars_recur.engine.recipe import Recipe
from polars_recur.engine.stores import Blocks
from polars_recur.errors import DataError, RecurError, check_whole, listing
from polars_recur.models.describe.rows import Reading, extent
from polars_recur.options import option
from polars_recur.solvers import history
from polars_recur.verbs.episodes import Unobserved, check_clear

Subjects: TypeAlias = int | Iterable[Any] | None


@documented
def observation_pattern(
    recipe: Recipe, col: str, *, by: str | None = None, subjects: Subjects = None, seed: int = 0
) -> pl.DataFrame:
    """Each unbroken run of steps on which a column was observed.

    Parameters
    ----------
    col
        The outcome, which is null where it was not observed.
    by
        A column of groups. A run also ends where the subject changes group.
    subjects
        A list of ids, or how many to draw at random; None takes all.

    Returns
    -------
    DataFrame
        `id, start, end, steps`, after any `stratum`.

    Examples
    --------
    >>> diary = pl.DataFrame({"id": 7, "time": [1, 2, 3, 4, 6], "ill": [0, 1, None, 0, 0]})
    >>> diary.recur.observation_pattern("ill").rows()
    [(7, 1, 2, 2), (7, 4, 4, 1), (7, 6, 6, 1)]
    """
    reading = Reading(col, by, parse=values.without_nan)
    blocks = reading.counted(recipe)
    runs = pl.concat(_of_subjects(reading, blocks, subjects, seed).each(_runs))
    reading.refuse_empty(len(runs))
    return reading.finish(runs, ["id", "start"], "end", "steps")


def _runs(block: Block) -> pl.DataFrame:
    subject, step, stratum = pl.col("subject"), pl.col("step"), pl.col("stratum")
    opens = subject.ne_missing(subject.shift()) | stratum.ne_missing(stratum.shift())
    opens |= step.diff() != 1
    rows = block.frame.select(subject, step, stratum, opens=opens)
    first, last = rows.filter("opens"), rows.filter(pl.col("opens").shift(-1, fill_value=True))
    return first.select(stratum).with_columns(
        id=block.ids.gather(first["subject"]),
        start=block.clock.times(first["step"]),
        end=block.clock.times(last["step"]),
        steps=(last["step"] - first["step"]).cast(pl.Int64) + 1,
    )


@documented
def timelines(
    recipe: Recipe,
    col: str,
    *,
    by: str | None = None,
    subjects: Subjects = 10,
    seed: int = 0,
    clear: int = 3,
    unobserved: Unobserved = "clear",
) -> pl.DataFrame:
    """The observed rows of a few subjects, with their onsets and their dropout.

    Parameters
    ----------
    col
        A binary column.
    subjects
        A list of ids, or how many to draw at random; None takes all.

    Returns
    -------
    DataFrame
        `id, time, event, onset, dropout`, after any `stratum`. `dropout` is 1 on a subject's last
        row, unless nobody is observed later.

    Examples
    --------
    >>> diary = pl.DataFrame({"id": [7, 7, 8], "time": [1, 2, 3], "ill": [1, 1, 0]})
    >>> diary.recur.timelines("ill", subjects=[7]).rows()
    [(7, 1, 1, 1, 0), (7, 2, 1, 0, 1)]
    """
    check_clear(clear, unobserved)
    reading = Reading(col, by)
    blocks = reading.counted(recipe).hold()
    _, end = extent(reading, blocks)
    mark = partial(_marked, clear=int(clear), prove_clear=unobserved == "unknown", end=end)
    rows = pl.concat(_of_subjects(reading, blocks, subjects, seed).each(mark))
    return reading.finish(rows, ["id", "time"], "event", "onset", "dropout")


def _marked(block: Block, clear: int, prove_clear: bool, end: int) -> pl.DataFrame:
    timeline, event = block.timeline, block.frame["value"].to_numpy() == 1
    at_risk = history.at_risk(timeline, np.ones_like(event), event, clear, prove_clear=prove_clear)
    dropout = np.roll(timeline.is_first, -1) & (timeline.step < end)
    marks = {"event": event, "onset": event & at_risk, "dropout": dropout}
    return block.frame.select("stratum").with_columns(
        *(pl.Series(name, marked.astype(np.int8)) for name, marked in marks.items()),
        id=block.ids.gather(timeline.subject),
        time=block.clock.times(block.frame["step"]),
    )


def _of_subjects(
    reading: Reading, blocks: Blocks[Block], subjects: Subjects, seed: int
) -> Blocks[Block]:
    check_whole("seed", seed, least=0)
    if subjects is None:
        return blocks
    blocks = blocks.hold()
    present = pl.concat(blocks.each(_present))
    reading.refuse_empty(len(present))
    draw, lacking = partial(_at_random, seed=seed), f"`{reading.col}` is not observed"
    chosen = chosen_ids(present, subjects, draw=draw, lacking=lacking)
    return blocks.map(partial(_only, ids=chosen))


def chosen_ids(
    ids: pl.Series, subjects: Subjects, *, draw: Callable[[pl.Series, int], pl.Series], lacking: str
) -> pl.Series:
    """The ids that `subjects=` asks for. `lacking` says what is wrong with any other id."""
    if subjects is None:
        return ids
    if isinstance(subjects, str):
        raise RecurError(
            option("subjects") + f" is a number or a list of ids, as in [{subjects!r}]"
        )
    if isinstance(subjects, Iterable):
        return _named(ids, list(subjects), lacking)
    check_whole("subjects", subjects, least=1)
    return draw(ids, subjects)


def spread_evenly(ids: pl.Series, count: int) -> pl.Series:
    return ids.gather(np.linspace(0, len(ids) - 1, min(count, len(ids))).round().astype(int))


def _at_random(ids: pl.Series, count: int, seed: int) -> pl.Series:
    # Ordered as text, so that neither row order nor the type of the id changes the draw.
    ordered = ids.gather(ids.cast(pl.String).arg_sort())
    return ordered.gather(np.random.default_rng(seed).permutation(len(ordered))[:count])


def _present(block: Block) -> pl.Series:
    return block.ids.gather(block.timeline.subject[block.timeline.is_first])


def _named(present: pl.Series, asked: list[Any], lacking: str) -> pl.Series:
    if not asked:
        raise RecurError(option("subjects") + " is empty; give some ids, or how many to draw")
    place = {id: index for index, id in enumerate(present)}
    # An id of several columns is asked for as a tuple.
    asked = [
        labels(pl.DataFrame([id], orient="row")).item() if isinstance(id, tuple) else id
        for id in asked
    ]
    if unknown := [id for id in asked if id not in place]:
        raise DataError(
            f"{lacking} for `{present.name}` {listing(unknown)}; choose ids such as "
            f"{listing(present.sort().head(3))}"
        )
    return present.gather([place[id] for id in asked])


def _only(block: Block, ids: pl.Series) -> Block:
    return block.filter(block.ids.is_in(ids.implode()).to_numpy()[block.timeline.subject])
