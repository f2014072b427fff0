"""Residuals row by row, and the curves that show whether a model misses history."""

from dataclasses import dataclass
from functools import partial

import numpy as np
import polars as pl

from polars_recur.design.spells import Spells
from polars_recur.design.study import UsedRows
from polars_recur.engine import split
from polars_recur.engine.block import POSITION, Block
from polars_recur.engine.intervals import IntervalKeys
from polars_recur.engine.keys import labels
from polars_recur.engine.stores import Blocks
from polars_recur.errors import DataError, RecurError, check_whole, plural
from polars_recur.models.proportional.design import Placer, on_clock
from polars_recur.models.proportional.estimated import Estimated
from polars_recur.models.proportional.slots import beside
from polars_recur.options import option
from polars_recur.solvers.arrays import Floats, Ints
from polars_recur.solvers.history import Timeline
from polars_recur.solvers.instants import Instants
from polars_recur.solvers.proportional.likelihood import BaselineSteps
from polars_recur.solvers.proportional.ranges import Ranges, SlotSums, pieces
from polars_recur.solvers.proportional.runs import Runs
from polars_recur.solvers.proportional.scores import Centred, SubjectScores

_LEAST_VARIANCE = 1e-12
_MOST_TIMES, _LEAST_TIMES = 2000, 20
_CELLS = 5_000_000  # subjects × times


@dataclass(frozen=True)
class Martingales:
    """Given a slot's events, a run's share e of them has variance e (1 − e), or for counts
    e (1 − e / events).
    """

    placer: Placer
    steps: BaselineSteps
    squares: SlotSums

    @staticmethod
    def of(model: Estimated) -> "Martingales":
        design, sets = model.design, model.risk_sets()
        squares = sets.hazard**2 / (design.partial.n_events if design.has_counts else 1)
        return Martingales(design.placer, sets.hazards(), SlotSums.of(squares, sets.careful))

    def of_runs(self, runs: Runs) -> tuple[Floats, Floats, Floats]:
        """Expected events, residuals, and the variances of those."""
        expected = self.steps.expected(runs)
        residual = -expected
        residual[runs.events] += runs.count
        return expected, residual, self.of_parts(runs.ranges, runs.rate(self.steps.beta))[1]

    def of_parts(self, ranges: Ranges, rate: Floats) -> tuple[Floats, Floats]:
        """The expected events and the variance, for stretches that end in no event."""
        expected = rate * self.steps.alive.over(ranges)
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


def by_row(model: Estimated, subjects: pl.Series | None = None) -> pl.DataFrame:
    return split.join(_reread(model).map(partial(_residuals, Martingales.of(model), subjects)))


def _residuals(
    of: Martingales, subjects: pl.Series | None, pair: tuple[Block, UsedRows]
) -> pl.DataFrame:
    block, used = pair
    placed = of.placer.place(used)
    fitted, residual, variance = of.of_runs(placed.alive)
    if placed.dead is not None:
        rows = _final_rows(placed.alive, placed.dead.subject)
        own = 1.0 if used.weight is None else used.weight[rows]
        after = placed.dead.weighted(of.steps.expected_of_dead(placed.dead)) / own
        fitted[rows] += after
        residual[rows] -= after
        variance[:] = 0  # a model for the mean says nothing about it
    fitted, residual, variance = (_spread(used, each) for each in (fitted, residual, variance))
    process, variance = block.timeline.running_sums(
        [np.nan_to_num(residual), np.nan_to_num(variance)], 0
    )
    variance = np.where(variance > _LEAST_VARIANCE, variance, np.nan)
    columns = {
        "fitted": fitted,
        "residual": residual,
        "martingale": process,
        "variance": variance,
        "standardized": process / np.sqrt(variance),
    }
    frame = _with_keys(block, columns)
    if subjects is None:
        return frame
    return frame.filter(labels(block.frame[list(block.keys.id)]).is_in(subjects.implode()))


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


def event_times(model: Estimated) -> Instants:
    """On the table's own scale, whatever the model's clock."""
    times = np.concatenate(list(model.design.study.used_rows.each(_event_times)))
    return Instants.of(times, model.design.axis.rounding)


def _event_times(used: UsedRows) -> Floats:
    events = np.flatnonzero(used.outcome)
    return Spells.of(used.block, events, events).stop


def diagnostics(model: Estimated, t0: int) -> pl.DataFrame:
    check_whole("t0", t0, least=1)
    if model.design.selection.terminal is not None:
        raise RecurError(
            "with " + option("terminal") + " the model is for the mean count alone, and its "
            "residuals need not be martingales; use `test_proportional()`, or fit without it"
        )
    instants, study = event_times(model), model.design.study
    if t0 > len(instants):
        raise RecurError(
            option("t0") + " counts times with an event, and the fit has "
            f"{plural(len(instants), 'such time')}; pass a smaller one than {t0}"
        )
    n_subjects = study.tally.n_subjects
    most = min(max(_CELLS // n_subjects, _LEAST_TIMES), _MOST_TIMES)
    chosen = np.union1d(np.linspace(0, len(instants) - 1, most).round().astype(np.int64), t0 - 1)
    origin = int(np.searchsorted(chosen, t0 - 1))
    grid = Instants(instants.times[chosen], instants.reached[chosen])
    add_up = partial(_process_sums, Martingales.of(model), grid, origin)
    count, total, squares, residual, products = study.used_rows.sum(add_up)
    count = np.where(count > 1, count, np.nan)
    covariance = (products - residual * residual[origin] / n_subjects) / n_subjects
    covariance[:origin] = np.nan
    columns = {
        "residual_sd": np.sqrt(np.maximum(squares - total**2 / count, 0) / (count - 1)),
        "covariance": covariance,
    }
    time = model.design.axis.times(grid.times).alias("time")
    return pl.DataFrame(columns, nan_to_null=True).insert_column(0, time)


def _process_sums(of: Martingales, grid: Instants, origin: int, used: UsedRows) -> Floats:
    """[5, times]: the number, sum and squares of the standardised M; ΣM; and Σ M · M(t0)."""
    sums, slots = np.zeros((5, len(grid))), of.placer.slots
    if len(used.outcome) == 0:
        return sums
    first, last = of.placer.runs_of(used)
    runs, spells = of.placer.place(used, first, last).alive, Spells.of(used.block, first, last)
    shift = spells.stop - on_clock(used.block, first, last).stop
    stratum = slots.strata.codes(used.block.frame, slice(None) if first is None else first)
    stratum, rate = np.broadcast_to(stratum, len(runs)), runs.rate(of.steps.beta)
    enter, leave = runs.ranges.enter, runs.ranges.leave
    _, residual, variance = of.of_runs(runs)
    timeline = Timeline(runs.subject, runs.subject)
    whole = np.array(timeline.running_sums([residual, variance], 0))

    # A run is over from the first time of the grid that is at or after its stop.
    over_from = np.searchsorted(2 * grid.times - grid.reached, spells.stop)
    starts = np.append(np.flatnonzero(timeline.is_first), len(runs))
    for some in pieces(len(starts) - 1, 1 + 200_000 // len(grid)):
        begin, end = starts[:-1][some, None], starts[1:][some, None]
        lane = np.repeat(np.arange(len(begin)), (end - begin)[:, 0]) * (len(grid) + 1)
        cells = lane + over_from[begin[0, 0] : end[-1, 0]]
        n_over = np.bincount(cells, minlength=len(begin) * (len(grid) + 1))
        run = begin + n_over.reshape(len(begin), -1).cumsum(1)[:, :-1]
        process, spread = whole[:, run - 1] * (run > begin)
        is_open, when = run < end, np.nonzero(run < end)[1]
        run = run[is_open]
        reached = slots.until(stratum[run], grid.times[when] - shift[run])
        ends = np.column_stack([enter[run], reached.clip(enter[run], leave[run])])
        expected, added = of.of_parts(Ranges(None, ends, len(slots) + 1), rate[run])
        process[is_open] -= expected
        spread[is_open] += added
        defined = spread > _LEAST_VARIANCE
        z = process * defined / np.sqrt(np.maximum(spread, _LEAST_VARIANCE))
        sums += [
            each.sum(0) for each in (defined, z, z**2, process, process * process[:, [origin]])
        ]
    return sums
