"""The baseline, and mean counts for given covariates."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any, TypeAlias

import numpy as np
import polars as pl

from polars_recur.design.new_rows import NewRows, as_levels
from polars_recur.errors import DataError, RecurError
from polars_recur.io.inputs import Table, as_polars
from polars_recur.models.proportional.baseline import Baseline
from polars_recur.models.proportional.estimated import Estimated
from polars_recur.models.proportional.slots import Slots, beside
from polars_recur.models.saving.members import lacking_rows
from polars_recur.models.tidy import check_level
from polars_recur.options import option
from polars_recur.solvers.arrays import Floats, Ints
from polars_recur.solvers.inference import half_width
from polars_recur.solvers.proportional.ranges import Ranges, pieces
from polars_recur.solvers.proportional.scores import BaselineUntil, Centred, SubjectScores

_DEFAULT_TIMES = 50
_MOST_WINDOWS = 5000
_CELLS = 20_000_000
_MOST_SAVED_WINDOWS = 1000

# For each window: ∫ (1, m) dΛ; the variance of Λ at a fixed β; and its covariance with β.
Spread: TypeAlias = tuple[Floats, Floats, Floats]


def baseline(model: Baseline) -> pl.DataFrame:
    slots = model.slots
    with np.errstate(over="ignore"):
        at_zero = np.exp(-model.centre[1:] @ model.coefficients)
    columns = {
        "time": slots.axis.times(slots.times),
        "n_events": model.n_events,
        "mean_count": model.between(*_up_to_each(slots).T) * at_zero,
    }
    return slots.strata.labelled(slots.stratum, pl.DataFrame(columns))


def _up_to_each(slots: Slots) -> Ints:
    """A window from the start of its stratum through each slot."""
    return np.column_stack(
        [np.searchsorted(slots.stratum, slots.stratum), np.arange(len(slots)) + 1]
    )


@dataclass(frozen=True)
class Profiles:
    """Rows to predict for."""

    rows: NewRows
    x: Floats
    stratum: Ints

    @staticmethod
    def of(model: Baseline, table: Table, also: list[str]) -> "Profiles":
        strata = model.slots.strata
        rows = NewRows.of(table, model.coding, also=[*strata.names, *also])
        frame = rows.frame
        for known in [] if strata.table is None else strata.table:
            levels = known.unique().sort().to_list()
            typed = as_levels(frame[known.name], levels).cast(known.dtype)
            frame = frame.with_columns(typed)
        stratum = np.broadcast_to(strata.codes(frame), len(frame))
        if (stratum < 0).any():
            unseen = frame[strata.names].row(int(stratum.argmin()), named=True)
            raise DataError(f"the fit has no stratum {unseen}; `baseline()` shows those it has")
        return Profiles(rows, model.coding.matrix(rows.frame) - model.centre, stratum)

    def rate(self, model: Baseline) -> Floats:
        with np.errstate(over="ignore"):
            return np.exp(self.x[:, 1:] @ model.coefficients)


def predict(model: Baseline, table: Table, at: Any) -> pl.Series:
    slots, own, table = model.slots, model.times, as_polars(table)
    given = [name for name in own if name in table.collect_schema() and at is None]
    if given and model.clock == "gap":
        raise RecurError(
            f"the fit counts time from the last event, which `{given[0]}` does not; pass "
            + option("at", ...)
            + " for the events by that gap time, or see `residuals()` for the fit's own rows"
        )
    profiles = Profiles.of(model, table, given)
    frame, n_rows = profiles.rows.frame, len(profiles.x)
    start, stop = np.full(n_rows, -np.inf), np.full(n_rows, model.end)
    if at is not None:
        if len(times := slots.axis.given("at", at)) > 1:
            raise RecurError(option("at") + " is one time here; for several, use `mean_count`")
        stop[:] = times
    if own[-1] in given and not slots.axis.in_steps:
        stop = slots.axis.read(frame[own[-1]])
    elif own[-1] in given:
        clock = slots.axis.clock
        step = clock.steps(clock.like(frame[own[-1]])).to_numpy()
        start, stop = slots.axis.of_steps(step - 1), slots.axis.of_steps(step)
    if len(own) == 2 and own[0] in given:
        start = slots.axis.read(frame[own[0]])
    if (reversed_ := start > stop).any() and own[-1] in given:
        raise DataError(
            f"`{own[-1]}` must be after `{own[0]}`, but is not for "
            f"{frame[own].row(int(reversed_.argmax()))}; correct those times"
        )
    enter, leave = (slots.until(profiles.stratum, times) for times in (start, stop))
    share = model.between(enter, leave)
    is_known = model.has_followed(np.maximum(start, stop))
    return profiles.rows.spread(np.where(is_known, share * profiles.rate(model), np.nan))


def mean_count(
    model: Baseline, spread_in: Callable[[Ints], Spread], table: Table, at: Any, level: float
) -> pl.DataFrame:
    check_level(level)
    slots, profiles = model.slots, Profiles.of(model, table, [])
    times = _default_times(slots) if at is None else slots.axis.given("at", at)
    row, when = np.divmod(np.arange(len(profiles.x) * len(times)), len(times))
    stratum = profiles.stratum[row]
    ends = [slots.until(stratum, each) for each in (np.full(len(row), -np.inf), times[when])]
    windows, window = np.unique(np.column_stack(ends), axis=0, return_inverse=True)
    if len(windows) > _MOST_WINDOWS:
        raise RecurError(
            f"intervals are made for up to {_MOST_WINDOWS:,} pairs of a time and a stratum, and "
            f"this is {len(windows):,}; pass fewer in " + option("at") + ", or use `predict`"
        )
    moments, own, shared = spread_in(windows)
    total = moments[window, 0]
    slope = profiles.x[row, 1:] * total[:, None] - moments[window, 1:]
    variance = own[window] + ((2 * shared[window] + slope @ model.covariance) * slope).sum(1)
    rate = np.where(model.has_followed(times[when]), profiles.rate(model)[row], np.nan)
    error = np.sqrt(np.maximum(variance, 0))
    factor = np.exp(half_width(level) * error / np.where(total > 0, total, np.nan))
    columns = {
        "mean_count": rate * total,
        "std_error": rate * error,
        "conf_low": rate * total / factor,
        "conf_high": rate * total * factor,
    }
    results = pl.DataFrame(columns, nan_to_null=True)
    results.insert_column(0, slots.axis.times(times[when]).alias("time"))
    names = [*model.coding.formula.covariates, *slots.strata.names]
    if not names:
        return results
    return beside(profiles.rows.frame[list(dict.fromkeys(names))][row], results)


def _default_times(slots: Slots) -> Floats:
    times = np.unique(slots.times)
    return times[np.unique(np.linspace(len(times) - 1, 0, _DEFAULT_TIMES).astype(np.int64))]


def spreads(model: Estimated) -> dict[str, Any]:
    """For a saved fit: through every slot, or if there are many, through the default times."""
    slots = model.design.slots
    windows = _up_to_each(slots)
    if len(windows) > _MOST_SAVED_WINDOWS:
        strata = np.arange(min(len(slots.strata), _MOST_SAVED_WINDOWS // _DEFAULT_TIMES))
        times = _default_times(slots)
        stratum, time = np.repeat(strata, len(times)), np.tile(times, len(strata))
        windows = windows[np.unique(np.maximum(slots.until(stratum, time) - 1, 0))]
    parts = zip(("moments", "variance", "covariance"), spread(model, windows), strict=True)
    return {"ends": windows[:, 1], **dict(parts)}


def recalled(saved: Mapping[str, Any], windows: Ints) -> Spread:
    place = np.searchsorted(saved["ends"], windows[:, 1]).clip(max=len(saved["ends"]) - 1)
    is_empty = windows[:, 0] == windows[:, 1]
    if (~is_empty & (saved["ends"][place] != windows[:, 1])).any():
        raise lacking_rows("with so many event times, an interval at other than the default times")
    moments, own, shared = (saved[name][place] for name in ("moments", "variance", "covariance"))
    moments[is_empty], own[is_empty], shared[is_empty] = 0, 0, 0
    return moments, own, shared


def spread(model: Estimated, windows: Ints) -> Spread:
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
