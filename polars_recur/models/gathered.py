"""A table's blocks as one, for the models that work in memory."""

import numpy as np
import polars as pl

from polars_recur.design.coding import Coding
from polars_recur.design.knots import with_knots
from polars_recur.engine.block import Block
from polars_recur.engine.clusters import units_of
from polars_recur.engine.keys import numbered, rows_of_runs
from polars_recur.engine.stores import Blocks, MemoryStore
from polars_recur.formula import levels
from polars_recur.formula.terms import Formula
from polars_recur.solvers.arrays import Ints, Numbers
from polars_recur.solvers.history import Timeline


def gathered(blocks: list[Block], *, as_text: bool = False) -> tuple[Block, Ints]:
    """One block in which every cluster is whole, and each of its rows' place among the blocks'.

    `as_text` orders units and subjects by their labels as text, whatever the blocks and the types.
    """
    keys = blocks[0].keys
    subjects = pl.concat([block.subjects for block in blocks], rechunk=True)
    frame = pl.concat([block.frame for block in blocks], rechunk=True)
    sizes = np.concatenate([np.bincount(b.timeline.subject, None, len(b.subjects)) for b in blocks])
    step = np.concatenate([block.timeline.step for block in blocks])
    position = np.concatenate([block.position for block in blocks])
    rows = np.arange(len(step))
    by = [] if keys.cluster is None else [keys.cluster]
    if as_text or (by and len(blocks) > 1):
        ranks = [_text(subjects[name]) for name in (*by, *keys.id)] if as_text else []
        order = np.lexsort(ranks[::-1] or [numbered(subjects[by])])
        rows = rows_of_runs((np.cumsum(sizes) - sizes)[order], sizes[order])
        subjects, sizes = subjects[order], sizes[order]
        frame, step, position = frame[rows], step[rows], position[rows]
    timeline = Timeline(np.repeat(np.arange(len(sizes), dtype=np.int32), sizes), step)
    units, n_repeats = units_of(subjects, keys, ()), sum(block.n_repeats for block in blocks)
    clock = blocks[0].clock
    return Block(frame, timeline, position, subjects, units, keys, clock, n_repeats=n_repeats), rows


def unit_numbers(block: Block, subject: Numbers) -> Numbers:
    """For rows with these subject numbers, their units numbered from 0 with none skipped."""
    unit = block.units.of_subject[subject]
    return np.cumsum(np.diff(unit, prepend=unit[:1]) > 0)


def codings(frame: pl.DataFrame, *formulas: Formula) -> list[Coding]:
    """With the levels and the knots of these rows."""
    factors = {factor.name: factor for formula in formulas for factor in formula.factors}
    settled = {
        name: levels.settle(factor, levels.distinct(frame[factor.columns[0]]))
        for name, factor in factors.items()
        if levels.is_categorical(factor, frame.schema)
    }
    frames: Blocks[pl.DataFrame] = Blocks(MemoryStore([frame]))
    return [Coding.of(with_knots(formula, frames), settled) for formula in formulas]


def _text(column: pl.Series) -> Numbers:
    return np.array([str(value) for value in column])
