"""The results of some steps: each one's fit, and its events against the earlier steps' fits."""

from dataclasses import dataclass

import numpy as np
import polars as pl

from polars_recur.design.coding import Coding
from polars_recur.design.daily import DailyDesign
from polars_recur.design.selection import UsedRows
from polars_recur.design.study import Study
from polars_recur.engine.block import Block
from polars_recur.engine.stores import Blocks, MemoryStore
from polars_recur.models.logistic.days import LogisticDays
from polars_recur.monitor.subjects.definition import Definition
from polars_recur.monitor.subjects.levels import LevelsInUse
from polars_recur.solvers.additive.least_squares import solve
from polars_recur.solvers.monitor.forecast import Predictors, chances
from polars_recur.values import without_nan

_LEAST_CHANCE = 1e-4  # in the dispersion, which needs probabilities between 0 and 1


@dataclass(frozen=True)
class Results:
    """The frames have a `step`, and leave out the days with nobody at risk."""

    coefficients: pl.DataFrame
    predictors: pl.DataFrame
    parts: pl.DataFrame  # what each used row adds to the totals
    used_rows: UsedRows
    recent: Predictors  # the baseline of the next day

    def totals(self, by: str | None = None) -> pl.DataFrame:
        parts, keys = self.parts, ["step"]
        if by is not None:
            group = without_nan(self.used_rows.block.frame[by])
            parts, keys = parts.with_columns(group=group), ["step", "group"]
        sums = parts.group_by(keys).agg(
            pl.all().sum(),
            n_at_risk=pl.len(),
            dispersion=pl.sum("variance") / pl.sum("mean"),
            skew=pl.sum("third_moment") / pl.sum("variance"),
        )
        return sums.sort("step")


def results_of(
    definition: Definition, levels: LevelsInUse, used_rows: UsedRows, recent: Predictors
) -> Results:
    """Some rows must be used."""
    coding = levels.coding
    daily = DailyDesign.of(_study(definition, coding, used_rows))
    steps, settings, width = daily.tiler.steps, definition.settings, len(coding.columns)
    estimate, error, own = _fit(definition, daily)
    if not levels.can_be_fitted:
        estimate = error = estimate.clear(len(estimate))
    known = recent.then(own)
    day = daily.tiler.days_of(used_rows.block.timeline.step) + len(recent)
    fitted, predicted = chances(coding.matrix(used_rows.block.frame), day, known, settings.baseline)

    weight = np.ones(len(day)) if used_rows.weight is None else used_rows.weight
    chance = np.clip(predicted, _LEAST_CHANCE, 1 - _LEAST_CHANCE)
    variance = weight**2 * chance * (1 - chance)
    parts = {
        "step": used_rows.block.timeline.step,
        "n_events": used_rows.outcome.astype(np.int64),
        "weight": weight,
        "observed": weight * used_rows.outcome,
        "fitted": weight * fitted,
        "predicted": weight * predicted,
        "mean": weight * chance,
        "variance": variance,
        "third_moment": variance * weight * (1 - 2 * chance),
    }
    step, position = np.repeat(steps, width), np.tile(np.arange(width), len(steps))
    coefficients = {"term": pl.Series(coding.names)[position], "estimate": estimate}
    predictors = {
        "weight": np.repeat(own.weight, width),
        "logit": np.repeat(own.logit, width),
        "position": position,
        "centre": own.centre.ravel(),
        "slope": own.slope.ravel(),
    }
    return Results(
        pl.DataFrame({"step": step, **coefficients, "std_error": error}),
        pl.DataFrame({"step": step, **predictors}),
        pl.DataFrame(parts),
        used_rows,
        known[-settings.baseline :],
    )


def predictors_of(table: pl.DataFrame, width: int) -> Predictors:
    """The reverse of `Results.predictors`, from rows in order of time and position."""
    weight, logit, centre, slope = (
        table[name].to_numpy().reshape(-1, width) for name in ("weight", "logit", "centre", "slope")
    )
    return Predictors(weight[:, 0], logit[:, 0], centre, slope)


def _study(definition: Definition, coding: Coding, used_rows: UsedRows) -> Study:
    """Any rows take the coding of the whole table, whatever levels they have themselves."""
    held: Blocks[UsedRows] = Blocks(MemoryStore([used_rows]))
    blocks: Blocks[Block] = Blocks(MemoryStore([used_rows.block]))
    selection, clock = definition.selection, used_rows.block.clock
    keys = definition.recipe.keys
    return Study(selection, held, coding, used_rows.tally, clock, keys, selection, blocks)


def _fit(definition: Definition, daily: DailyDesign) -> tuple[pl.Series, pl.Series, Predictors]:
    """Each day's estimates and errors, raveled, and the fit that later days expect events from.

    That is least squares without any aliased term, unless the day has finite logistic
    coefficients. A separated day's limit is unique on its own rows only, so cannot predict others.
    """
    sums = daily.sums
    linear = solve(sums, daily.basis, drop_aliased=True)
    slope, logit = linear.coefficients, np.zeros(len(sums.weight), dtype=np.bool_)
    estimate = error = pl.Series(dtype=pl.Float64).clear(slope.size)
    if definition.settings.model == "additive":
        lost = linear.aliased
        if definition.settings.singular == "skip":
            lost = np.asarray(lost.any(1, keepdims=True))
        estimate = pl.Series(np.where(lost, np.nan, linear.increments).ravel(), nan_to_null=True)
    elif (fit := LogisticDays.of(daily, definition.settings.firth)).days.fitted.any():
        has_rows = np.repeat(daily.on_grid(~logit), slope.shape[1])
        estimate, error = fit.coefficients().filter(has_rows)["estimate", "std_error"]
        logit = np.asarray(fit.days.estimated.all(1))
        slope = np.where(logit[:, None], fit.limit.model.coefficients, slope)
    return estimate, error, Predictors(sums.weight, logit, daily.tiler.centre, slope)
