"""Fill in the covariates that were not measured (Daneshi and Kim, 2021, section 3.1)."""

from collections.abc import Collection
from dataclasses import dataclass

import numpy as np
import polars as pl

from polars_recur import values
from polars_recur.engine.block import Block
from polars_recur.errors import DataError, RecurError, suggestion
from polars_recur.formula import levels
from polars_recur.formula.terms import Formula
from polars_recur.options import option
from polars_recur.solvers.arrays import Bools, Floats, Ints
from polars_recur.solvers.history import Timeline
from polars_recur.solvers.interval import growth

_EXACT = 1e-6  # residuals below this share of a range are rounding, even in single precision


@dataclass(frozen=True)
class Imputed:
    """One covariate, complete."""

    column: pl.Series
    unknown: Bools  # the rows that were filled in
    method: str
    residual_sd: float | None = None  # of the known values about the subjects' lines
    is_noisy: bool = False  # whether it is read from lines that its known values may not lie on


def check_ordinal(ordinal: Collection[str], formula: Formula, schema: pl.Schema) -> None:
    for name in ordinal:
        if name not in formula.covariates:
            raise RecurError(
                option("ordinal") + f" names {name!r}, which is not a covariate of the formula; "
                f"{suggestion(str(name), formula.covariates)}"
            )
        if not (schema[name].is_numeric() or schema[name] in (pl.Boolean, pl.Enum)):
            raise DataError(
                f"an ordinal column needs an order, but `{name}` is {schema[name]}; give it "
                "numeric scores, or cast it to a pl.Enum that lists its levels in order"
            )


def impute(block: Block, formula: Formula, ordinal: Collection[str]) -> list[Imputed]:
    """Complete each covariate that has nulls. Every subject must have a value of each."""
    schema = block.frame.schema
    categorical = {f.columns[0] for f in formula.factors if levels.is_categorical(f, schema)}
    compared = {name for f in formula.factors if f.compares for name in f.columns} - categorical
    imputed = []
    for name in formula.covariates:
        column = block.frame[name]
        if not column.has_nulls():
            continue
        if name in compared:  # a line is in double precision, which would move a Float32 37.8
            column = values.as_seen(column)
        known = column.is_not_null().to_numpy()
        if (rows := _same_time(block.timeline, column, known)) is not None:
            imputed.append(Imputed(column.gather(rows), ~known, "same for all at each time"))
        elif name in ordinal:
            imputed.append(_from_levels(block.timeline, column, known))
        elif name in categorical:
            imputed.append(
                Imputed(column.gather(_last_seen(block.timeline, known)), ~known, "last value")
            )
        else:
            imputed.append(_from_lines(block.timeline, column, known))
    _refuse_undefined(block, formula, imputed)
    return imputed


def _same_time(timeline: Timeline, column: pl.Series, known: Bools) -> Ints | None:
    """The rows to copy, if the column only labels the time, as the name of a wave does."""
    step = timeline.step - timeline.step.min()
    if 2 * (int(step.max()) + 1) > np.count_nonzero(known):
        return None  # too few subjects to tell it from chance
    example = np.full(step.max() + 1, -1)
    example[step[known]] = np.flatnonzero(known)
    rows = example[step]
    return rows if rows.min() >= 0 and (column.gather(rows) == column).all() else None


def _last_seen(timeline: Timeline, known: Bools) -> Ints:
    """Each row's latest known row, or else the subject's first known one."""
    earlier, row = timeline.last_before(known), np.arange(len(known))
    upcoming = np.minimum.accumulate(np.where(known, row, len(row))[::-1])[::-1]
    return np.where(~known & (earlier >= 0), earlier, upcoming)


def _from_lines(timeline: Timeline, column: pl.Series, known: Bools) -> Imputed:
    scores = _scores(column)
    fitted = growth.fitted_lines(timeline, scores)
    complete = pl.Series(column.name, np.where(known, scores, fitted))
    spread = _residual_sd(timeline, scores - fitted, known)
    # With two values a subject there are no residuals, and any change may be noise.
    change = np.abs(fitted - fitted[timeline.first_row]).max() if spread is None else spread
    return Imputed(complete, ~known, "line", spread, bool(change > _EXACT * np.ptp(fitted)))


def _from_levels(timeline: Timeline, column: pl.Series, known: Bools) -> Imputed:
    scores = _scores(column)
    fitted = growth.fitted_lines(timeline, scores)
    steps, first = np.unique(scores[known], return_index=True)
    level = growth.nearest_level(steps, fitted, scores[_last_seen(timeline, known)])
    rows = np.where(known, np.arange(len(known)), np.flatnonzero(known)[first][level])
    spread = _residual_sd(timeline, scores - fitted, known)
    return Imputed(column.gather(rows), ~known, "line, to the nearest level", spread)


def _scores(column: pl.Series) -> Floats:
    numbers = column.to_physical() if column.dtype == pl.Enum else values.numeric(column)
    return numbers.cast(pl.Float64).to_numpy()


def _residual_sd(timeline: Timeline, residual: Floats, known: Bools) -> float | None:
    df = np.maximum(np.bincount(timeline.subject[known]) - 2, 0).sum()
    return float(np.sqrt((residual[known] ** 2).sum() / df)) if df else None


def _refuse_undefined(block: Block, formula: Formula, imputed: list[Imputed]) -> None:
    """A line may leave the range of a logarithm or a root, though no measured value does."""
    frame = block.with_columns(*(each.column for each in imputed)).frame
    for factor in formula.factors:
        own = [each for each in imputed if each.column.name in factor.columns]
        if factor.arithmetic is None or not own:
            continue
        undefined = ~factor.evaluate(frame).is_finite().to_numpy()
        filled = np.logical_or.reduce([each.unknown for each in own])
        if undefined.any() and filled[undefined].all():
            row = frame.row(int(undefined.argmax()), named=True)
            subject = block.ids[int(block.timeline.subject[undefined.argmax()])]
            source = ", ".join(f"`{name}` {row[name]:.4g}" for name in factor.columns)
            raise DataError(
                f"`{factor.name}` is undefined for subject {subject} at time "
                f"{row[block.clock.name]}, where imputation gives {source}; compute it as a column "
                "with `with_columns`, so that the line is fitted on that scale"
            )
