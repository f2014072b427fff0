"""The rows that a fit uses, an account of those it leaves out, and the coding that they imply."""

from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np
import polars as pl

from polars_recur import values
from polars_recur.clock import Clock
from polars_recur.design.coding import Coding
from polars_recur.design.knots import with_knots
from polars_recur.engine.block import Block
from polars_recur.engine.keys import Keys
from polars_recur.engine.recipe import Recipe
from polars_recur.engine.stores import Blocks
from polars_recur.errors import (
    DataError,
    FitError,
    check_columns,
    collecting_warnings,
    plural,
)
from polars_recur.formula import levels
from polars_recur.formula.terms import Formula
from polars_recur.options import option
from polars_recur.solvers.arrays import Bools, Floats, Numbers
from polars_recur.solvers.variance import UnitSum
from polars_recur.verbs.history import seen_and_values
from polars_recur.verbs.lineage import Provenance, lineage


@dataclass(frozen=True)
class Tally:
    """Counts of rows whose outcome is observed; the others are as good as absent."""

    n_subjects: int
    units: UnitSum[int]
    n_rows: int
    n_events: int  # outcomes other than 0
    n_not_at_risk: int
    n_incomplete: int
    n_weightless: int
    n_repeats: int  # dropped under `duplicates=`, whatever their outcome
    nulls: Counter[str]  # incomplete rows by column
    first_step: float  # infinite if nothing is observed
    last_step: float

    def __add__(self, other: "Tally") -> "Tally":
        return Tally(
            self.n_subjects + other.n_subjects,
            self.units + other.units,
            self.n_rows + other.n_rows,
            self.n_events + other.n_events,
            self.n_not_at_risk + other.n_not_at_risk,
            self.n_incomplete + other.n_incomplete,
            self.n_weightless + other.n_weightless,
            self.n_repeats + other.n_repeats,
            self.nulls + other.nulls,
            min(self.first_step, other.first_step),
            max(self.last_step, other.last_step),
        )

    @property
    def n_units(self) -> int:
        return self.units.total()

    def left_out(self) -> str:
        by_column = ", ".join(f"`{name}` {count:,}" for name, count in sorted(self.nulls.items()))
        reasons = {
            "with a repeated subject and time": self.n_repeats,
            "not at risk": self.n_not_at_risk,
            f"with null covariates ({by_column})": self.n_incomplete,
            "with weight 0": self.n_weightless,
        }
        return "; ".join(f"{plural(n, 'row')} {why}" for why, n in reasons.items() if n) or "none"


@dataclass(frozen=True, eq=False)
class UsedRows:
    """The used rows of one block."""

    block: Block
    used: Bools  # which rows of the original block these are
    outcome: Numbers
    weight: Floats | None
    tally: Tally

    @property
    def weights(self) -> Floats:
        """With 1 for each row of an unweighted fit."""
        return np.ones(len(self.outcome)) if self.weight is None else self.weight


@dataclass(frozen=True)
class Selection:
    """Which rows a model uses, and what it reads from them."""

    formula: Formula
    at_risk: str | None = None
    weights: str | None = None
    read_outcome: Callable[[pl.Series], pl.Series] = values.binary

    @property
    def outcome_columns(self) -> tuple[str, ...]:
        return self.formula.outcome.columns if self.formula.outcome else ()

    @property
    def columns(self) -> list[str]:
        options = [name for name in (self.at_risk, self.weights) if name is not None]
        return [*self.outcome_columns, *self.formula.covariates, *options]

    def outcome(self, frame: pl.DataFrame) -> pl.Series:
        factor = self.formula.outcome
        assert factor is not None
        if factor.arithmetic is None:
            return self.read_outcome(frame[factor.columns[0]])
        read = (frame[n] if n in factor.texts else values.numeric(frame[n]) for n in factor.columns)
        inputs = pl.DataFrame(read)
        levels.is_categorical(factor, inputs.schema)  # checks the types
        # An undefined result must be refused like an infinite one, not pass as unobserved.
        return self.read_outcome(factor.evaluate(inputs).fill_nan(np.inf))

    def choose(self, block: Block) -> UsedRows:
        observed, outcome = seen_and_values(self.outcome(block.frame))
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
        kept, y = block.filter(used), _at(outcome, used)
        counts = [int(np.count_nonzero(rows)) for rows in (observed, eligible, complete, used)]
        steps = _at(block.timeline.step, observed)
        subjects = kept.timeline.subject[kept.timeline.is_first]
        tally = Tally(
            n_subjects=len(subjects),
            units=block.units.count(subjects),
            n_rows=counts[3],
            n_events=int(np.count_nonzero(y)),
            n_not_at_risk=counts[0] - counts[1],
            n_incomplete=counts[1] - counts[2],
            n_weightless=counts[2] - counts[3],
            n_repeats=block.n_repeats,
            nulls=nulls,
            first_step=int(steps.min()) if len(steps) else np.inf,
            last_step=int(steps.max()) if len(steps) else -np.inf,
        )
        return UsedRows(kept, used, y, weight, tally)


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
    used_rows: Blocks[UsedRows]
    coding: Coding
    tally: Tally
    clock: Clock
    keys: Keys
    _choose: Selection  # picks the rows; `selection` may since have lost terms
    _read: Callable[[list[str]], Blocks[Block]]
    provenance: Provenance = field(default_factory=Provenance)

    @staticmethod
    def of(recipe: Recipe, selection: Selection, also: Iterable[str] = ()) -> "Study":
        """Run the recipe. The blocks hold the selection's columns and those in `also`."""
        check_columns(selection.columns, recipe.schema)
        check_terms(recipe, selection.formula)
        blocks = blocks_for_fit(recipe, selection.columns, also)
        study = Study.of_blocks(blocks, recipe.schema, selection)
        provenance = lineage(recipe).provenance(selection.outcome_columns, selection.columns)
        return replace(study, _read=partial(_quietly, recipe), provenance=provenance)

    @staticmethod
    def of_blocks(blocks: Blocks[Block], schema: pl.Schema, selection: Selection) -> "Study":
        formula = selection.formula
        factors = [factor for factor in formula.factors if levels.is_categorical(factor, schema)]
        used_rows = blocks.map(selection.choose).hold()
        survey = partial(_survey, [factor.columns[0] for factor in factors])
        tallies, clocks, keys, seen = zip(*used_rows.each(survey), strict=True)
        tally = sum(tallies[1:], tallies[0])
        if tally.n_rows == 0:
            _refuse_no_rows(formula, tally)
        settled = {
            factor.name: levels.settle(factor, pl.concat(pieces))
            for factor, pieces in zip(factors, zip(*seen, strict=True), strict=True)
        }
        formula = with_knots(formula, used_rows.map(_frame))
        selection, coding = replace(selection, formula=formula), Coding.of(formula, settled)
        return Study(
            selection, used_rows, coding, tally, clocks[0], keys[0], selection, lambda _: blocks
        )

    def reread(self, also: Iterable[str] = ()) -> Blocks[tuple[Block, UsedRows]]:
        """Run the recipe again, for the rows left out or for further columns."""
        blocks = self._read([*self._choose.columns, *also])
        return blocks.map(partial(_with_used_rows, self._choose))

    def with_formula(self, smaller: Formula) -> "Study":
        """The same rows, under a formula with some of the same terms."""
        smaller = smaller.with_factors({f.name: f for f in self.coding.formula.factors})
        selection = replace(self.selection, formula=smaller)
        return replace(self, selection=selection, coding=Coding.of(smaller, self.coding.levels))

    def facts(self) -> dict[str, str]:
        """The lines that open a fit's summary."""
        options = {"At risk": self.selection.at_risk, "Weights": self.selection.weights}
        return {
            "Formula": self.selection.formula.text,
            **{label: name for label, name in options.items() if name is not None},
            "Subjects": f"{self.tally.n_subjects:,}",
            **cluster_facts(self.keys, self.tally.n_units),
            "Rows used": f"{self.tally.n_rows:,}",
            "Rows left out": self.tally.left_out(),
        }


def check_terms(recipe: Recipe, formula: Formula) -> None:
    """Refuse, before any row is read, a formula that would make a term of each subject."""
    for factor in formula.factors:
        if set(recipe.keys.id) <= set(factor.columns) and levels.is_categorical(
            factor, recipe.schema
        ):
            raise DataError(
                f"`{factor.name}` would make a term of each subject, as `{recipe.keys.id_name}` is "
                "the id; remove it from the formula"
            )


def blocks_for_fit(recipe: Recipe, used: Sequence[str], also: Iterable[str] = ()) -> Blocks[Block]:
    """The recipe's blocks, with the cautions that any fit of the `used` columns needs."""
    blocks = recipe.blocks([*used, *also])
    if recipe.keys.cluster is not None or not any(verb.reads_others for verb in recipe.verbs):
        return blocks
    return blocks.cautioned(
        *(
            f"`{name}` ties subjects to each other, but the errors take them as independent; pass "
            + option("cluster", ...)
            + " with a column that holds a subject and its contacts together"
            for name in lineage(recipe).from_others(used)
        )
    )


def cluster_facts(keys: Keys, n_units: int) -> dict[str, str]:
    return {} if keys.cluster is None else {"Clusters": f"{n_units:,}, by `{keys.cluster}`"}


def _quietly(recipe: Recipe, columns: list[str]) -> Blocks[Block]:
    """A second reading, whose warnings the fit has given already."""
    with collecting_warnings():
        return recipe.blocks(columns)


def _with_used_rows(selection: Selection, block: Block) -> tuple[Block, UsedRows]:
    return block, selection.choose(block)


def _frame(used_rows: UsedRows) -> pl.DataFrame:
    return used_rows.block.frame


def _survey(
    categorical: list[str], used_rows: UsedRows
) -> tuple[Tally, Clock, Keys, list[pl.Series]]:
    seen = [levels.distinct(used_rows.block.frame[name]) for name in categorical]
    return used_rows.tally, used_rows.block.clock, used_rows.block.keys, seen


def _refuse_no_rows(formula: Formula, tally: Tally) -> None:
    if tally.first_step > tally.last_step:
        raise DataError(
            f"no row has an observed outcome for {formula.text!r}; check the column and any filter"
        )
    raise FitError(
        f"no rows are left to fit {formula.text!r}: {tally.left_out()}; check those columns"
    )
