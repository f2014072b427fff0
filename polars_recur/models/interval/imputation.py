"""Fill in the covariates that were not measured (Daneshi and Kim, 2021, section 3.1)."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
import polars as pl

from polars_recur import values
from polars_recur.engine.block import Block
from polars_recur.engine.stores import Blocks
from polars_recur.errors import DataError, RecurError, suggestion
from polars_recur.formula import levels
from polars_recur.formula.terms import Formula
from polars_recur.models.interval.follow_up import FirstEvents
from polars_recur.options import option
from polars_recur.solvers.arrays import Bools, Floats, Ints
from polars_recur.solvers.history import Timeline
from polars_recur.solvers.interval import growth

_EXACT = 1e-6  # residuals below this share of a range are rounding, even in single precision
_GLANCED = 500


_SAME_TIME, _LAST_VALUE = "same for all at each time", "last value"
_LINE, _LEVELS = "line", "line, to the nearest level"


@dataclass(frozen=True, eq=False)
class Imputation:
    """How one covariate is completed, in every subject alike."""

    name: str
    method: str
    n_imputed: int  # at visits at risk
    is_compared: bool  # a line is in double precision, which would move a Float32 37.8
    known: pl.DataFrame | None = None  # each `value`, and its `step` if it goes by the time
    residual_sd: float | None = None  # of the known values about the subjects' lines
    is_noisy: bool = False  # whether it is read from lines that its known values may not lie on

    def completed(self, block: Block) -> pl.Series:
        column, timeline = _column(block, self.name, self.is_compared), block.timeline
        known = column.is_not_null().to_numpy()
        if self.method == _LAST_VALUE:
            return column.gather(_last_seen(timeline, known))
        if self.method == _LINE:
            scores = _scores(column)
            return pl.Series(
                self.name, np.where(known, scores, growth.fitted_lines(timeline, scores))
            )
        assert self.known is not None
        if self.method == _SAME_TIME:
            rows = np.searchsorted(self.known["step"].to_numpy(), timeline.step)
        else:
            scores = _scores(column)
            fitted, last = (
                growth.fitted_lines(timeline, scores),
                scores[_last_seen(timeline, known)],
            )
            rows = growth.nearest_level(_scores(self.known["value"]), fitted, last)
        return column.zip_with(pl.Series(known), self.known["value"].gather(rows))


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


def imputations(
    pieces: Blocks[FirstEvents], formula: Formula, ordinal: Collection[str], schema: pl.Schema
) -> list[Imputation]:
    """One for each covariate that has nulls. Every subject must have a value of each."""
    categorical = {f.columns[0] for f in formula.factors if levels.is_categorical(f, schema)}
    compared = {name for f in formula.factors if f.compares for name in f.columns} - categorical
    found = []
    for name in formula.covariates:
        is_compared = name in compared
        seen = pieces.sum(partial(_Seen.of, name, is_compared, name in ordinal))
        if not seen.n_unknown:
            continue
        plain = partial(Imputation, name, n_imputed=seen.n_at_risk, is_compared=is_compared)
        if (by_step := seen.by_step()) is not None:
            found.append(plain(_SAME_TIME, known=by_step))
        elif name in categorical and name not in ordinal:
            found.append(plain(_LAST_VALUE))
        else:
            lines = pieces.sum(partial(_Lines.of, name, is_compared))
            spread = float(np.sqrt(lines.squares / lines.df)) if lines.df else None
            # With two values a subject there are no residuals, and any change may be noise.
            is_noisy = (lines.change if spread is None else spread) > _EXACT * np.ptp(lines.ends)
            found.append(
                plain(_LEVELS, known=seen.values.sort().to_frame("value"), residual_sd=spread)
                if name in ordinal
                else plain(_LINE, residual_sd=spread, is_noisy=bool(is_noisy))
            )
    return found


def completed(block: Block, formula: Formula, imputed: Sequence[Imputation]) -> Block:
    complete = block.with_columns(*(each.completed(block) for each in imputed))
    _refuse_undefined(block, complete.frame, formula)
    return complete


def _column(block: Block, name: str, is_compared: bool) -> pl.Series:
    return values.as_seen(block.frame[name]) if is_compared else block.frame[name]


@dataclass(frozen=True, eq=False)
class _Seen:
    n_known: int
    n_unknown: int
    n_at_risk: int  # of those
    values: pl.Series  # the distinct ones, of an ordinal column
    pairs: pl.DataFrame | None  # distinct `step` and `value`, unless some step has two values

    @staticmethod
    def of(name: str, is_compared: bool, is_ordinal: bool, visits: FirstEvents) -> "_Seen":
        column = _column(visits.block, name, is_compared)
        pairs = pl.DataFrame({"step": visits.block.timeline.step, "value": column})
        is_plausible = _one_a_step(pairs[:_GLANCED]) is not None
        return _Seen(
            column.count(),
            column.null_count(),
            column.filter(visits.at_risk).null_count(),
            column.unique().drop_nulls() if is_ordinal else column.clear(),
            _one_a_step(pairs) if is_plausible else None,
        )

    def __add__(self, other: "_Seen") -> "_Seen":
        both = [each for each in (self.pairs, other.pairs) if each is not None]
        return _Seen(
            self.n_known + other.n_known,
            self.n_unknown + other.n_unknown,
            self.n_at_risk + other.n_at_risk,
            pl.concat([self.values, other.values]).unique(),
            _one_a_step(pl.concat(both, how="vertical_relaxed")) if len(both) == 2 else None,
        )

    def by_step(self) -> pl.DataFrame | None:
        """Each step's value, if the column only labels the time, as the name of a wave does."""
        if self.pairs is None or 2 * (np.ptp(self.pairs["step"].to_numpy()) + 1) > self.n_known:
            return None  # with so few subjects it could be chance
        known = self.pairs.drop_nulls().sort("step")
        return known if len(known) == self.pairs["step"].n_unique() else None


def _one_a_step(pairs: pl.DataFrame) -> pl.DataFrame | None:
    distinct = pairs.unique()
    return distinct if distinct.drop_nulls()["step"].is_unique().all() else None


@dataclass(frozen=True)
class _Lines:
    """How the known values lie about the subjects' lines."""

    squares: float
    df: int
    change: float  # the largest along one line
    ends: tuple[float, float]  # of all the lines' values

    @staticmethod
    def of(name: str, is_compared: bool, visits: FirstEvents) -> "_Lines":
        timeline, scores = visits.block.timeline, _scores(_column(visits.block, name, is_compared))
        fitted, known = growth.fitted_lines(timeline, scores), ~np.isnan(scores)
        return _Lines(
            float(((scores - fitted)[known] ** 2).sum()),
            int(np.maximum(np.bincount(timeline.subject[known]) - 2, 0).sum()),
            float(np.abs(fitted - fitted[timeline.first_row]).max()),
            (fitted.min(), fitted.max()),
        )

    def __add__(self, other: "_Lines") -> "_Lines":
        change, ends = max(self.change, other.change), self.ends + other.ends
        return _Lines(
            self.squares + other.squares, self.df + other.df, change, (min(ends), max(ends))
        )


def _last_seen(timeline: Timeline, known: Bools) -> Ints:
    """Each row's latest known row, or else the subject's first known one."""
    earlier, row = timeline.last_before(known), np.arange(len(known))
    upcoming = np.minimum.accumulate(np.where(known, row, len(row))[::-1])[::-1]
    return np.where(~known & (earlier >= 0), earlier, upcoming)


def _scores(column: pl.Series) -> Floats:
    numbers = column.to_physical() if column.dtype == pl.Enum else values.numeric(column)
    return numbers.cast(pl.Float64).to_numpy()


def _refuse_undefined(block: Block, frame: pl.DataFrame, formula: Formula) -> None:
    """A line may leave the range of a logarithm or a root, though no measured value does."""
    for factor in formula.factors:
        own = [block.frame[name] for name in factor.columns if block.frame[name].has_nulls()]
        if factor.arithmetic is None or not own:
            continue
        undefined = ~factor.evaluate(frame).is_finite().to_numpy()
        filled = np.logical_or.reduce([each.is_null().to_numpy() for each in own])
        if undefined.any() and filled[undefined].all():
            row = frame.row(int(undefined.argmax()), named=True)
            subject = block.ids[int(block.timeline.subject[undefined.argmax()])]
            source = ", ".join(f"`{name}` {row[name]:.4g}" for name in factor.columns)
            raise DataError(
                f"`{factor.name}` is undefined for subject {subject} at time "
                f"{row[block.clock.name]}, where imputation gives {source}; compute it as a column "
                "with `with_columns`, so that the line is fitted on that scale"
            )
