"""The rows that a fit uses, an account of those it leaves out, and the coding that they imply."""

from collections import Counter
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import polars as pl

from polars_recur.design import levels
from polars_recur.design.block import Block
from polars_recur.design.blocks import Blocks
from polars_recur.design.coding import Coding
from polars_recur.design.formula import Formula
from polars_recur.design.recipe import Recipe
from polars_recur.errors import DataError, FitError, check_columns, plural
from polars_recur.frames import values
from polars_recur.frames.clock import Clock
from polars_recur.solvers.arrays import Bools, Floats, Numbers


@dataclass(frozen=True)
class Tally:
    """Counts of rows whose outcome is observed; the others are as good as absent."""

    n_subjects: int
    n_rows: int
    n_events: int  # outcomes other than 0
    n_not_at_risk: int
    n_incomplete: int
    n_weightless: int
    nulls: Counter[str]  # incomplete rows by column
    first_step: float  # infinite if nothing is observed
    last_step: float

    def __add__(self, other: "Tally") -> "Tally":
        return Tally(
            self.n_subjects + other.n_subjects,
            self.n_rows + other.n_rows,
            self.n_events + other.n_events,
            self.n_not_at_risk + other.n_not_at_risk,
            self.n_incomplete + other.n_incomplete,
            self.n_weightless + other.n_weightless,
            self.nulls + other.nulls,
            min(self.first_step, other.first_step),
            max(self.last_step, other.last_step),
        )

    def left_out(self) -> str:
        by_column = ", ".join(f"`{name}` {count:,}" for name, count in sorted(self.nulls.items()))
        reasons = {
            "not at risk": self.n_not_at_risk,
            f"with null covariates ({by_column})": self.n_incomplete,
            "with weight 0": self.n_weightless,
        }
        return "; ".join(f"{plural(n, 'row')} {why}" for why, n in reasons.items() if n) or "none"


@dataclass(frozen=True, eq=False)
class Sample:
    """The used rows of one block."""

    block: Block
    used: Bools  # which rows of the original block these are
    outcome: Numbers
    weight: Floats | None
    tally: Tally


@dataclass(frozen=True)
class Selection:
    """Which rows a model uses, and what it reads from them."""

    formula: Formula
    at_risk: str | None = None
    weights: str | None = None
    read_outcome: Callable[[pl.Series], pl.Series] = values.binary

    @property
    def columns(self) -> list[str]:
        outcome = self.formula.outcome.columns if self.formula.outcome else ()
        options = [name for name in (self.at_risk, self.weights) if name is not None]
        return [*outcome, *self.formula.covariates, *options]

    def outcome(self, frame: pl.DataFrame) -> pl.Series:
        factor = self.formula.outcome
        assert factor is not None
        if factor.arithmetic is None:
            return self.read_outcome(frame[factor.columns[0]])
        inputs = pl.DataFrame([values.numeric(frame[name]) for name in factor.columns])
        # An undefined result must be refused like an infinite one, not pass as unobserved.
        result = factor.arithmetic.fill_nan(np.inf).alias(factor.name)
        return self.read_outcome(inputs.select(result).to_series())

    def sample(self, block: Block) -> Sample:
        outcome = self.outcome(block.frame)
        observed = outcome.is_not_null().to_numpy()
        eligible, needed = observed, self.formula.covariates
        if self.at_risk is not None:
            eligible = (
                observed & (values.binary(block.frame[self.at_risk]).fill_null(1) == 1).to_numpy()
            )
            needed = [*needed, self.at_risk]
        complete, nulls = _complete_rows(block.frame, needed, eligible)
        used, weight = complete, None
        if self.weights is not None:
            weight = _weights(block.frame[self.weights], complete)
            used = complete & (weight > 0)
            weight = weight[used]
        kept, y = block.filter(used), _at(outcome.fill_null(0).to_numpy(), used)
        counts = [int(np.count_nonzero(rows)) for rows in (observed, eligible, complete, used)]
        steps = _at(block.line.step, observed)
        tally = Tally(
            n_subjects=int(np.count_nonzero(kept.line.is_first)),
            n_rows=counts[3],
            n_events=int(np.count_nonzero(y)),
            n_not_at_risk=counts[0] - counts[1],
            n_incomplete=counts[1] - counts[2],
            n_weightless=counts[2] - counts[3],
            nulls=nulls,
            first_step=int(steps.min()) if len(steps) else np.inf,
            last_step=int(steps.max()) if len(steps) else -np.inf,
        )
        return Sample(kept, used, y, weight, tally)


def _at(array: Numbers, rows: Bools) -> Numbers:
    return array if rows.all() else array[rows]


def _complete_rows(
    frame: pl.DataFrame, names: list[str], among: Bools
) -> tuple[Bools, Counter[str]]:
    complete, nulls = among, Counter[str]()
    for name in names:
        column = values.without_nan(frame[name])
        if column.has_nulls():
            missing = column.is_null().to_numpy() & among
            nulls[name] = int(np.count_nonzero(missing))
            complete = complete & ~missing
    return complete, +nulls


def _weights(column: pl.Series, needed: Bools) -> Floats:
    if not (column.dtype.is_numeric() or column.dtype == pl.Boolean):
        raise DataError(f"weights must be numbers, but `{column.name}` is {column.dtype}; cast it")
    weight = column.cast(pl.Float64).to_numpy()
    wrong = needed & ~(np.isfinite(weight) & (weight >= 0))
    if wrong.any():
        first = values.without_nan(column)[int(wrong.argmax())]
        raise DataError(
            f"a weight must be finite and not negative, but `{column.name}` is "
            f"{'null' if first is None else first} on a row of the fit; correct it, or give the "
            "row weight 0 to leave it out"
        )
    return weight


@dataclass(frozen=True, eq=False)
class Study:
    """A whole table made ready for a model."""

    selection: Selection
    samples: Blocks[Sample]
    coding: Coding
    tally: Tally
    clock: Clock
    _choose: Selection  # picks the rows; `selection` may since have lost terms
    _read: Callable[[list[str]], Blocks[Block]]

    @staticmethod
    def of(recipe: Recipe, selection: Selection, also: Iterable[str] = ()) -> "Study":
        """Run the recipe. The samples hold the selection's columns and those in `also`."""
        check_columns(selection.columns, recipe.schema)
        recipe.check_terms(selection.formula)
        study = Study.of_blocks(
            recipe.blocks([*selection.columns, *also]), recipe.schema, selection
        )
        return replace(study, _read=recipe.blocks)

    @staticmethod
    def of_blocks(blocks: Blocks[Block], schema: pl.Schema, selection: Selection) -> "Study":
        formula = selection.formula
        factors = [factor for factor in formula.factors if levels.is_categorical(factor, schema)]
        samples = blocks.map(selection.sample).hold()
        survey = partial(_survey, [factor.columns[0] for factor in factors])
        tallies, clocks, seen = zip(*samples.each(survey), strict=True)
        tally = sum(tallies[1:], tallies[0])
        if tally.n_rows == 0:
            _refuse_no_rows(formula, tally)
        settled = {
            factor.name: levels.settle(factor, pl.concat(pieces))
            for factor, pieces in zip(factors, zip(*seen, strict=True), strict=True)
        }
        coding = Coding.of(formula, settled)
        return Study(selection, samples, coding, tally, clocks[0], selection, lambda _: blocks)

    def reread(self, also: Iterable[str] = ()) -> Blocks[tuple[Block, Sample]]:
        """Run the recipe again, for the rows left out or for further columns."""
        blocks = self._read([*self._choose.columns, *also])
        return blocks.map(partial(_with_sample, self._choose))

    def with_formula(self, smaller: Formula) -> "Study":
        """The same rows, under a formula with some of the same terms."""
        selection = replace(self.selection, formula=smaller)
        return replace(self, selection=selection, coding=Coding.of(smaller, self.coding.levels))

    def facts(self) -> dict[str, str]:
        """The lines that open a fit's summary."""
        options = {"At risk": self.selection.at_risk, "Weights": self.selection.weights}
        return {
            "Formula": self.selection.formula.text,
            **{label: name for label, name in options.items() if name is not None},
            "Subjects": f"{self.tally.n_subjects:,}",
            "Rows used": f"{self.tally.n_rows:,}",
            "Rows left out": self.tally.left_out(),
        }


def _with_sample(selection: Selection, block: Block) -> tuple[Block, Sample]:
    return block, selection.sample(block)


def _survey(categorical: list[str], sample: Sample) -> tuple[Tally, Clock, list[pl.Series]]:
    seen = [levels.distinct(sample.block.frame[name]) for name in categorical]
    return sample.tally, sample.block.clock, seen


def _refuse_no_rows(formula: Formula, tally: Tally) -> None:
    if tally.first_step > tally.last_step:
        raise DataError(
            f"no row has an observed outcome for {formula.text!r}; check the column and any filter"
        )
    raise FitError(
        f"no rows are left to fit {formula.text!r}: {tally.left_out()}; check those columns"
    )
