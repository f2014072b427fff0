"""Each subject's residual process through time, and the curves that show missed history."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from itertools import chain

import numpy as np
import polars as pl

from polars_recur.design.selection import UsedRows
from polars_recur.design.spells import Spells
from polars_recur.errors import RecurError, check_whole, plural
from polars_recur.models.proportional.design import on_clock
from polars_recur.models.proportional.estimated import Estimated
from polars_recur.models.proportional.residuals import LEAST_VARIANCE, Martingales
from polars_recur.options import option
from polars_recur.solvers.arrays import Floats, Ints
from polars_recur.solvers.history import Timeline
from polars_recur.solvers.instants import Instants
from polars_recur.solvers.proportional.ranges import Ranges, pieces

_MOST_TIMES, _LEAST_TIMES, _DRAWN_TIMES = 2000, 20, 300
_CELLS = 5_000_000  # subjects × times


def event_times(model: Estimated) -> Instants:
    """On the table's own scale, whatever the model's clock."""
    times = np.concatenate(list(model.design.study.used_rows.each(_event_times)))
    return Instants.of(times, model.design.axis.rounding)


def _event_times(used: UsedRows) -> Floats:
    events = np.flatnonzero(used.outcome)
    return Spells.of(used.block, events, events).stop


def _refuse_terminal(model: Estimated) -> None:
    if model.design.selection.terminal is not None:
        raise RecurError(
            "with " + option("terminal") + " the model is for the mean count alone, and its "
            "residuals need not be martingales; use `test_proportional()`, or fit without it"
        )


def diagnostics(model: Estimated, t0: int) -> pl.DataFrame:
    check_whole("t0", t0, least=1)
    _refuse_terminal(model)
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
    sums = np.zeros((5, len(grid)))
    for _, process, variance in _processes(of, grid, used):
        defined = variance > LEAST_VARIANCE
        z = process * defined / np.sqrt(np.maximum(variance, LEAST_VARIANCE))
        parts = (defined, z, z**2, process, process * process[:, [origin]])
        sums += [each.sum(0) for each in parts]
    return sums


def of_subjects(model: Estimated, ids: pl.Series, standardized: bool) -> pl.DataFrame:
    """`subject`, `time` and `value`."""
    _refuse_terminal(model)
    instants = event_times(model)
    chosen = np.unique(np.linspace(0, len(instants) - 1, _DRAWN_TIMES).round().astype(np.int64))
    grid = Instants(instants.times[chosen], instants.reached[chosen])
    draw = partial(_drawn, Martingales.of(model), grid, ids, standardized)
    table = pl.concat(chain(*model.design.study.used_rows.each(draw)))
    return table.with_columns(time=model.design.axis.times(table["time"].to_numpy()))


def _drawn(
    of: Martingales, grid: Instants, ids: pl.Series, standardized: bool, used: UsedRows
) -> list[pl.DataFrame]:
    keep = used.block.ids.is_in(ids.implode()).to_numpy()[used.block.timeline.subject]
    used = replace(used, block=used.block.filter(keep), outcome=used.outcome[keep], weight=None)
    tables = []
    for subject, process, variance in _processes(of, grid, used):
        if standardized:
            process = process / np.sqrt(np.where(variance > LEAST_VARIANCE, variance, np.nan))
        columns = {
            "subject": used.block.ids[subject.repeat(len(grid))].cast(pl.String),
            "time": np.tile(grid.times, len(subject)),
            "value": process.ravel(),
        }
        tables.append(pl.DataFrame(columns, nan_to_null=True))
    return tables


def _processes(
    of: Martingales, grid: Instants, used: UsedRows
) -> Iterator[tuple[Ints, Floats, Floats]]:
    """Some subjects at a time, with M and its variance, each [subjects, times]."""
    if len(used.outcome) == 0:
        return
    slots = of.placer.slots
    first, last = of.placer.runs_of(used)
    runs, spells = of.placer.place(used, first, last).alive, Spells.of(used.block, first, last)
    shift = spells.stop - on_clock(used.block, first, last).stop
    stratum = slots.strata.codes(used.block.frame, slice(None) if first is None else first)
    stratum, rate = np.broadcast_to(stratum, len(runs)), runs.rate(of.jumps.beta)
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
        yield runs.subject[begin[:, 0]], process, spread
