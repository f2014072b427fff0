"""The baseline, and mean counts for given covariates."""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import polars as pl

from polars_recur.design.new_rows import NewRows, as_levels
from polars_recur.engine.intervals import IntervalKeys
from polars_recur.errors import DataError, RecurError
from polars_recur.io.inputs import Table, as_polars
from polars_recur.models.fit import check_level
from polars_recur.models.proportional.estimated import Estimated
from polars_recur.models.proportional.slots import beside
from polars_recur.options import option
from polars_recur.solvers.arrays import Floats, Ints
from polars_recur.solvers.inference import half_width
from polars_recur.solvers.proportional.ranges import Ranges, SlotSums, pieces
from polars_recur.solvers.proportional.scores import BaselineUntil, Centred, SubjectScores

_DEFAULT_TIMES = 50
_MOST_WINDOWS = 5000
_CELLS = 20_000_000


def baseline(model: Estimated) -> pl.DataFrame:
    design, sets = model.design, model.risk_sets()
    slots, stratum = design.slots, design.slots.stratum
    upto = Ranges.of(np.searchsorted(stratum, stratum), np.arange(len(slots)) + 1, len(slots))
    with np.errstate(over="ignore"):
        at_zero = np.exp(-design.placer.centre[1:] @ model.found.beta)
    columns = {
        "time": slots.axis.times(slots.times),
        "n_events": design.partial.n_events.astype(np.int64),
        "mean_count": SlotSums.of(sets.hazard, sets.careful).over(upto) * at_zero,
    }
    return slots.strata.labelled(stratum, pl.DataFrame(columns))


@dataclass(frozen=True)
class Profiles:
    """Rows to predict for."""

    rows: NewRows
    x: Floats
    stratum: Ints

    @staticmethod
    def of(model: Estimated, table: Table, also: list[str]) -> "Profiles":
        placer, strata = model.design.placer, model.design.slots.strata
        rows = NewRows.of(table, placer.coding, also=[*strata.names, *also])
        frame = rows.frame
        for known in [] if strata.table is None else strata.table:
            levels = known.unique().sort().to_list()
            typed = as_levels(frame[known.name], levels).cast(known.dtype)
            frame = frame.with_columns(typed)
        stratum = np.broadcast_to(strata.codes(frame), len(frame))
        if (stratum < 0).any():
            unseen = frame[strata.names].row(int(stratum.argmin()), named=True)
            raise DataError(f"the fit has no stratum {unseen}; `baseline()` shows those it has")
        return Profiles(rows, placer.coding.matrix(rows.frame) - placer.centre, stratum)

    def rate(self, model: Estimated) -> Floats:
        with np.errstate(over="ignore"):
            return np.exp(self.x[:, 1:] @ model.found.beta)


def predict(model: Estimated, table: Table, at: Any) -> pl.Series:
    design, table = model.design, as_polars(table)
    keys, slots = design.study.keys, design.slots
    own = [keys.start, keys.time] if isinstance(keys, IntervalKeys) else [keys.time]
    given = [name for name in own if name in table.collect_schema() and at is None]
    if given and design.selection.clock == "gap":
        raise RecurError(
            f"the fit counts time from the last event, which `{given[0]}` does not; pass "
            + option("at", ...)
            + " for the events by that gap time, or see `residuals()` for the fit's own rows"
        )
    profiles = Profiles.of(model, table, given)
    frame, n_rows = profiles.rows.frame, len(profiles.x)
    start, stop = np.full(n_rows, -np.inf), np.full(n_rows, design.end)
    if at is not None:
        if len(times := slots.axis.given("at", at)) > 1:
            raise RecurError(option("at") + " is one time here; for several, use `mean_count`")
        stop[:] = times
    if keys.time in given and isinstance(keys, IntervalKeys):
        stop = slots.axis.read(frame[keys.time])
    elif keys.time in given:
        clock = design.study.clock
        step = clock.steps(clock.like(frame[keys.time])).to_numpy()
        start, stop = slots.axis.of_steps(step - 1), slots.axis.of_steps(step)
    if isinstance(keys, IntervalKeys) and keys.start in given:
        start = slots.axis.read(frame[keys.start])
    if (reversed_ := start > stop).any() and keys.time in given:
        raise DataError(
            f"`{own[-1]}` must be after `{own[0]}`, but is not for "
            f"{frame[own].row(int(reversed_.argmax()))}; correct those times"
        )
    enter, leave = (slots.until(profiles.stratum, times) for times in (start, stop))
    sets = model.risk_sets()
    share = SlotSums.of(sets.hazard, sets.careful).over(Ranges.of(enter, leave, len(slots)))
    is_known = model.has_followed(np.maximum(start, stop))
    return profiles.rows.spread(np.where(is_known, share * profiles.rate(model), np.nan))


def mean_count(model: Estimated, table: Table, at: Any, level: float) -> pl.DataFrame:
    check_level(level)
    slots, profiles = model.design.slots, Profiles.of(model, table, [])
    if at is None:
        times = np.unique(slots.times)
        times = times[np.unique(np.linspace(len(times) - 1, 0, _DEFAULT_TIMES).astype(np.int64))]
    else:
        times = slots.axis.given("at", at)
    row, when = np.divmod(np.arange(len(profiles.x) * len(times)), len(times))
    stratum = profiles.stratum[row]
    ends = [slots.until(stratum, each) for each in (np.full(len(row), -np.inf), times[when])]
    windows, window = np.unique(np.column_stack(ends), axis=0, return_inverse=True)
    if len(windows) > _MOST_WINDOWS:
        raise RecurError(
            f"intervals are made for up to {_MOST_WINDOWS:,} pairs of a time and a stratum, and "
            f"this is {len(windows):,}; pass fewer in " + option("at") + ", or use `predict`"
        )
    moments, own, shared = _baseline_spread(model, windows)
    total = moments[window, 0]
    slope = profiles.x[row, 1:] * total[:, None] - moments[window, 1:]
    variance = own[window] + ((2 * shared[window] + slope @ model.robust) * slope).sum(1)
    rate = np.where(model.has_followed(times[when]), profiles.rate(model)[row], np.nan)
    error = np.sqrt(np.maximum(variance, 0))
    if model.found.infinite.any():
        error[:] = np.nan
    factor = np.exp(half_width(level) * error / np.where(total > 0, total, np.nan))
    columns = {
        "mean_count": rate * total,
        "std_error": rate * error,
        "conf_low": rate * total / factor,
        "conf_high": rate * total * factor,
    }
    results = pl.DataFrame(columns, nan_to_null=True)
    results.insert_column(0, slots.axis.times(times[when]).alias("time"))
    names = [*model.design.placer.coding.formula.covariates, *slots.strata.names]
    if not names:
        return results
    return beside(profiles.rows.frame[list(dict.fromkeys(names))][row], results)


def _baseline_spread(model: Estimated, windows: Ints) -> tuple[Floats, Floats, Floats]:
    """For each window: ∫ (1, m) dΛ; the variance of Λ at a fixed β; and its covariance with β."""
    study, sets = model.design.partial, model.risk_sets()
    centred, p = Centred.of(sets), study.n_columns
    moments = centred.moments.over(Ranges.of(windows[:, 0], windows[:, 1], len(sets.hazard)))
    own, shared = np.zeros(len(windows)), np.zeros((len(windows), p))
    at_once = max(1, min(200, _CELLS // model.design.study.tally.n_events))
    scores = partial(SubjectScores.of, sets, centred)
    for some in pieces(len(windows), at_once):
        meat = scores(BaselineUntil.of(sets, windows[some])).meat(study)
        own[some], shared[some] = np.diag(meat)[p:], meat[p:, :p] @ model.inverse
    return moments, own, shared
