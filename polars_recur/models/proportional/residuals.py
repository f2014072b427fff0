"""Residuals row by row."""

from dataclasses import dataclass
from functools import partial

import numpy as np
import polars as pl

from polars_recur.design.selection import UsedRows
from polars_recur.engine import split
from polars_recur.engine.block import POSITION, Block
from polars_recur.engine.intervals import IntervalKeys
from polars_recur.engine.stores import Blocks
from polars_recur.errors import DataError
from polars_recur.models.proportional.design import Placer, on_clock
from polars_recur.models.proportional.estimated import Estimated
from polars_recur.models.proportional.slots import beside
from polars_recur.solvers.arrays import Floats, Ints
from polars_recur.solvers.proportional.likelihood import BaselineJumps
from polars_recur.solvers.proportional.ranges import Ranges, SlotSums
from polars_recur.solvers.proportional.runs import Runs
from polars_recur.solvers.proportional.scores import Centred, SubjectScores

LEAST_VARIANCE = 1e-12


@dataclass(frozen=True)
class Martingales:
    """Given a slot's events, a run's share e of them has variance e (1 − e), or for counts
    e (1 − e / events).
    """

    placer: Placer
    jumps: BaselineJumps
    squares: SlotSums

    @staticmethod
    def of(model: Estimated) -> "Martingales":
        design, sets = model.design, model.risk_sets()
        squares = sets.hazard**2 / (design.partial.n_events if design.has_counts else 1)
        return Martingales(design.placer, sets.hazards(), SlotSums.of(squares, sets.careful))

    def of_runs(self, runs: Runs) -> tuple[Floats, Floats, Floats]:
        """Expected events, residuals, and the variances of those."""
        expected = self.jumps.expected(runs)
        residual = -expected
        residual[runs.events] += runs.count
        return expected, residual, self.of_parts(runs.ranges, runs.rate(self.jumps.beta))[1]

    def of_parts(self, ranges: Ranges, rate: Floats) -> tuple[Floats, Floats]:
        """The expected events and the variance, for stretches that end in no event."""
        expected = rate * self.jumps.alive.over(ranges)
        return expected, expected - rate * (rate * self.squares.over(ranges))


def _reread(model: Estimated) -> Blocks[tuple[Block, UsedRows]]:
    study = model.design.study
    blocks = study.reread().hold()
    now = blocks.sum(partial(_fingerprint, model.design.placer))
    then = study.used_rows.sum(partial(_fingerprint_of, model.design.placer))
    if not np.allclose(now, then, rtol=1e-9, atol=0):
        raise DataError("the table's source has changed since the fit was made; fit it again")
    return blocks


def _fingerprint(placer: Placer, pair: tuple[Block, UsedRows]) -> Floats:
    return _fingerprint_of(placer, pair[1])


def _fingerprint_of(placer: Placer, used: UsedRows) -> Floats:
    spells = on_clock(used.block)
    columns = [*placer.coding.arrays(used.block.frame), spells.start, spells.stop]
    columns += [] if used.weight is None else [used.weight]
    weight = 1.0 + used.outcome
    return np.array([np.abs(each, dtype=np.float64) @ weight for each in columns])


def _with_keys(block: Block, columns: dict[str, Floats]) -> pl.DataFrame:
    keys = block.keys
    names = [*keys.id, *([keys.start] if isinstance(keys, IntervalKeys) else []), keys.time]
    return beside(block.positioned()[[*names, POSITION]], pl.DataFrame(columns, nan_to_null=True))


def _spread(used: UsedRows, of_used: Floats) -> Floats:
    whole = np.full(len(used.used), np.nan)
    whole[used.used] = of_used
    return whole


def _final_rows(runs: Runs, subject: Ints) -> Ints:
    return np.searchsorted(runs.subject, subject, side="right") - 1


def by_row(model: Estimated) -> pl.DataFrame:
    return split.join(_reread(model).map(partial(_residuals, Martingales.of(model))))


def _residuals(of: Martingales, pair: tuple[Block, UsedRows]) -> pl.DataFrame:
    block, used = pair
    placed = of.placer.place(used)
    fitted, residual, variance = of.of_runs(placed.alive)
    if placed.dead is not None:
        rows = _final_rows(placed.alive, placed.dead.subject)
        own = 1.0 if used.weight is None else used.weight[rows]
        after = placed.dead.weighted(of.jumps.expected_of_dead(placed.dead)) / own
        fitted[rows] += after
        residual[rows] -= after
        variance[:] = 0  # a model for the mean says nothing about it
    fitted, residual, variance = (_spread(used, each) for each in (fitted, residual, variance))
    process, variance = block.timeline.running_sums(
        [np.nan_to_num(residual), np.nan_to_num(variance)], 0
    )
    variance = np.where(variance > LEAST_VARIANCE, variance, np.nan)
    columns = {
        "fitted": fitted,
        "residual": residual,
        "martingale": process,
        "variance": variance,
        "standardized": process / np.sqrt(variance),
    }
    return _with_keys(block, columns)


def scores_by_row(model: Estimated, dfbeta: bool) -> pl.DataFrame:
    sets = model.risk_sets()
    scores = SubjectScores.of(sets, Centred.of(sets, consume=True))
    of_block = partial(_scores, model.design.placer, scores, model.inverse if dfbeta else None)
    return split.join(_reread(model).map(of_block))


def _scores(
    placer: Placer, of: SubjectScores, inverse: Floats | None, pair: tuple[Block, UsedRows]
) -> pl.DataFrame:
    block, used = pair
    placed = placer.place(used)
    scores = of.of_living(placed.alive, np.arange(len(placed.alive) + 1))
    if placed.exits is not None:
        scores[_final_rows(placed.alive, placed.exits.subject)] += of.of_exits(placed)
    if inverse is not None:
        scores = scores @ inverse
    elif used.weight is not None:
        scores /= used.weight[:, None]
    names = placer.coding.names[1:]
    return _with_keys(block, {n: _spread(used, s) for n, s in zip(names, scores.T, strict=True)})
