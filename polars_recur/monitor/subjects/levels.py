"""A monitor's categorical terms. As in one fit of all rows, their levels are those in use."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import polars as pl

from polars_recur.design.coding import Coding
from polars_recur.design.selection import UsedRows
from polars_recur.errors import DataError
from polars_recur.formula import levels
from polars_recur.formula.factors import Factor
from polars_recur.formula.terms import Term
from polars_recur.monitor.subjects.definition import Definition
from polars_recur.monitor.subjects.tables import SubjectTables


@dataclass(frozen=True)
class LevelsInUse:
    """Where a factor lacks the levels for a fit, `coding` leaves it out, and alerts go on."""

    levels: Mapping[str, list[Any]]
    coding: Coding

    @staticmethod
    def read(tables: SubjectTables, earlier: "LevelsInUse | None" = None) -> "LevelsInUse":
        """Levels that are not the `earlier` ones are checked, as a fit would check them."""
        definition, found = tables.definition, {}
        for factor in definition.categorical:
            column = tables.db.distinct(tables.levels[factor.name], "level")
            column = column.cast(pl.String).sort() if column.dtype == pl.Categorical else column
            found[factor.name] = own = column.to_list()
            if earlier is not None and own != earlier.levels[factor.name] and len(own) > 1:
                levels.settle(factor, column)
        if earlier is not None and found == earlier.levels:
            return earlier
        formula = definition.selection.formula
        lacking = {f for f in definition.categorical if not _suffice(factor=f, own=found[f.name])}
        if lacking:
            rest = (
                term for term in formula.terms if term.factors and lacking.isdisjoint(term.factors)
            )
            formula = replace(formula, terms=(Term(()), *rest))
        coded = {f.name: found[f.name] for f in definition.categorical if f not in lacking}
        return LevelsInUse(found, Coding.of(formula, coded))

    @property
    def can_be_fitted(self) -> bool:
        return len(self.coding.levels) == len(self.levels)

    def cover(self, used: Mapping[str, pl.DataFrame]) -> bool:
        return all(set(rows["level"].unique()) <= set(self.levels[n]) for n, rows in used.items())


def levels_used(definition: Definition, used_rows: UsedRows) -> dict[str, pl.DataFrame]:
    """For each factor, each `step` with each `level` that it has."""
    block, found = used_rows.block, {}
    for factor in definition.categorical:
        column = block.frame[factor.columns[0]]
        if len(seen := levels.distinct(column)) > levels.MOST_LEVELS:
            levels.settle(factor, seen)
        found[factor.name] = pl.DataFrame({"step": block.timeline.step, "level": column}).unique()
    return found


def check_references(tables: SubjectTables) -> None:
    """In a new store, a reference that is no level is more likely mistyped than still to come."""
    found = LevelsInUse.read(tables).levels
    for factor in tables.definition.categorical:
        dtype = tables.levels[factor.name].schema["level"]
        known = dtype.categories.to_list() if isinstance(dtype, pl.Enum) else found[factor.name]
        if len(known) > 1:
            levels.reference(factor, known)


def _suffice(factor: Factor, own: list[Any]) -> bool:
    try:
        return len(own) > 1 and levels.reference(factor, own) is not None
    except DataError:
        return False
