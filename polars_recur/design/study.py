"""A table made ready for a model: its used rows, their tally, and the coding that they imply."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from functools import partial

import polars as pl

from polars_recur.clock import Clock
from polars_recur.design.coding import Coding
from polars_recur.design.knots import with_knots
from polars_recur.design.selection import Selection, Tally, UsedRows
from polars_recur.engine.block import Block
from polars_recur.engine.keys import Keys
from polars_recur.engine.recipe import Recipe
from polars_recur.engine.stores import Blocks
from polars_recur.errors import (
    DataError,
    FitError,
    RecurError,
    check_columns,
    collecting_warnings,
    listing,
)
from polars_recur.formula import levels
from polars_recur.formula.terms import Formula
from polars_recur.options import option
from polars_recur.verbs.lineage import Provenance, lineage


@dataclass(frozen=True, eq=False)
class Survey:
    """What must be known of all the used rows before any can be coded."""

    tally: Tally
    clock: Clock
    keys: Keys
    seen: levels.Seen

    @staticmethod
    def of(formula: Formula, used_rows: UsedRows) -> "Survey":
        block = used_rows.block
        seen = levels.Seen.of(block.frame, formula.factors)
        return Survey(used_rows.tally, block.clock, block.keys, seen)

    def __add__(self, other: "Survey") -> "Survey":
        return replace(self, tally=self.tally + other.tally, seen=self.seen + other.seen)


@dataclass(frozen=True, eq=False)
class Intake:
    """A table's blocks and a selection, before any pass over them."""

    blocks: Blocks[Block]
    selection: Selection
    recipe: Recipe | None = None  # by which further columns can be read

    @staticmethod
    def of(recipe: Recipe, selection: Selection, also: Iterable[str] = ()) -> "Intake":
        """The blocks hold the selection's columns and those in `also`."""
        check_columns(selection.columns, recipe.schema)
        check_terms(recipe, selection.formula)
        return Intake(blocks_for_fit(recipe, selection.columns, also), selection, recipe)

    def study(self, survey: Survey | None = None) -> "Study":
        """It surveys the rows, unless that has been done."""
        selection, formula = self.selection, self.selection.formula
        used_rows = self.blocks.map(selection.choose).hold()
        survey = survey or used_rows.sum(partial(Survey.of, formula))
        if survey.tally.n_rows == 0:
            _refuse_no_rows(formula, survey.tally)
        settled = survey.seen.settled(formula.factors)
        formula = with_knots(formula, used_rows.map(_frame))
        selection, coding = replace(selection, formula=formula), Coding.of(formula, settled)
        facts = selection, used_rows, coding, survey.tally, survey.clock, survey.keys, selection
        if self.recipe is None:
            return Study(*facts, self.blocks)
        provenance = lineage(self.recipe).provenance(selection.outcome_columns, selection.columns)
        return Study(*facts, self.recipe, provenance)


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
    _source: Recipe | Blocks[Block] | None
    provenance: Provenance = field(default_factory=Provenance)

    @staticmethod
    def of(recipe: Recipe, selection: Selection, also: Iterable[str] = ()) -> "Study":
        """Run the recipe. The blocks hold the selection's columns and those in `also`."""
        return Intake.of(recipe, selection, also).study()

    @staticmethod
    def of_blocks(blocks: Blocks[Block], selection: Selection) -> "Study":
        return Intake(blocks, selection).study()

    def reread(self, also: Iterable[str] = ()) -> Blocks[tuple[Block, UsedRows]]:
        """Run the recipe again, for the rows left out or for further columns."""
        return self._blocks(also).map(partial(_with_used_rows, self._choose))

    def without_source(self) -> "Study":
        """For a pickle. Only the columns of the model can then be read again."""
        if not isinstance(self._source, Recipe):
            return self
        try:
            return replace(self, _source=self._blocks(()).hold())
        except RecurError:  # a connection has been closed, or a file removed
            return replace(self, _source=None)

    def _blocks(self, also: Iterable[str]) -> Blocks[Block]:
        if isinstance(self._source, Recipe):
            with collecting_warnings():  # the fit has given them already
                return self._source.blocks([*self._choose.columns, *also])
        if self._source is None:
            raise RecurError(
                "this needs the whole table, which could no longer be read when the fit was "
                "pickled; fit the model again"
            )
        held = self._source.first(_columns)
        if lacking := [name for name in also if name not in held]:
            raise RecurError(
                f"a fit from a pickle has only the columns that its model uses, and not "
                f"{listing(lacking)}; fit the model again"
            )
        return self._source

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
            f"`{name}` ties subjects to each other, but the standard errors take them as "
            "independent; pass "
            + option("cluster", ...)
            + " with a column that holds a subject and its contacts together"
            for name in lineage(recipe).from_others(used)
        )
    )


def cluster_facts(keys: Keys, n_units: int) -> dict[str, str]:
    return {} if keys.cluster is None else {"Clusters": f"{n_units:,}, by `{keys.cluster}`"}


def _with_used_rows(selection: Selection, block: Block) -> tuple[Block, UsedRows]:
    return block, selection.choose(block)


def _columns(block: Block) -> list[str]:
    return block.frame.columns


def _frame(used_rows: UsedRows) -> pl.DataFrame:
    return used_rows.block.frame


def _refuse_no_rows(formula: Formula, tally: Tally) -> None:
    if tally.first_step > tally.last_step:
        raise DataError(
            f"no row has an observed outcome for {formula.text!r}; check the column and any filter"
        )
    raise FitError(
        f"no rows are left to fit {formula.text!r}: {tally.left_out()}; check those columns"
    )
