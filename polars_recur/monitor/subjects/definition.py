"""What a monitor computes: the panel's keys and verbs, the model, and their form in JSON."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, field
from functools import cached_property
from typing import Any, Literal, get_args

import polars as pl

from polars_recur.clock import Stride
from polars_recur.design.selection import Selection
from polars_recur.design.study import check_terms
from polars_recur.engine.keys import Keys
from polars_recur.engine.recipe import Recipe
from polars_recur.errors import DataError, RecurError, check_choice, check_columns, check_whole
from polars_recur.formula import levels
from polars_recur.formula.factors import Factor
from polars_recur.formula.terms import parse
from polars_recur.models.additive.result import Singular
from polars_recur.monitor.rows.columns import RawColumns
from polars_recur.monitor.storage import catalog, types
from polars_recur.monitor.storage.database import Database
from polars_recur.monitor.subjects.stored_verbs import StoredVerb
from polars_recur.options import option
from polars_recur.solvers.monitor.expectation import WARM_UP

KIND = "subjects"

Model = Literal["additive", "logistic"]


@dataclass(frozen=True)
class Settings:
    formula: str
    model: Model
    at_risk: str | None
    weights: str | None
    singular: Singular
    firth: bool
    baseline: int

    def __post_init__(self) -> None:
        check_choice("model", self.model, get_args(Model))
        check_choice("singular", self.singular, get_args(Singular))
        check_choice("firth", self.firth, (False, True))
        check_whole("baseline", self.baseline, least=WARM_UP)
        if self.firth and self.model != "logistic":
            raise RecurError(
                option("firth")
                + " applies to the logistic model; pass "
                + option("model", "logistic")
            )
        if self.singular != "skip" and self.model != "additive":
            raise RecurError(option("singular") + " applies to the additive model; leave it out")


@dataclass(frozen=True, eq=False)
class Definition:
    columns: RawColumns
    keys: Keys
    verbs: tuple[StoredVerb, ...]
    block_rows: int | None
    settings: Settings
    knots: Mapping[str, Sequence[float] | None] = field(default_factory=dict)  # by spline

    @staticmethod
    def of(recipe: Recipe, settings: Settings) -> "Definition":
        """Check that a panel can be monitored. No row is read."""
        so_far, verbs = recipe.without_verbs(), []
        types.check_storable(schema := so_far.source.collect_schema())
        for verb in recipe.verbs:
            verbs.append(StoredVerb.of(verb, so_far.schema))
            so_far = so_far.then(verb)
        columns = RawColumns(dict(schema))
        definition = Definition(columns, recipe.keys, tuple(verbs), recipe.block_rows, settings)
        check_columns(definition.selection.columns, definition.recipe.schema)
        check_terms(definition.recipe, definition.selection.formula)
        return definition

    @staticmethod
    def read(db: Database, read: dict[str, Any]) -> "Definition":
        stride = Stride(**read["every"])
        return Definition(
            RawColumns.from_json(read["columns"]),
            Keys(tuple(read["id"]), read["time"], stride, read["duplicates"], read["cluster"]),
            tuple(StoredVerb.read(db, *each) for each in enumerate(read["verbs"], start=1)),
            read["block_rows"],
            Settings(**read["settings"]),
            read.get("knots", {}),
        )

    def write(self, db: Database) -> None:
        keys = self.keys
        written = {
            "kind": KIND,
            "columns": self.columns.to_json(),
            "id": list(keys.id),
            "cluster": keys.cluster,
            "time": keys.time,
            "every": {"size": keys.stride.size, "of": keys.stride.of},
            "duplicates": keys.duplicates,
            "block_rows": types.value_to_json(self.block_rows),
            "verbs": [verb.to_json() for verb in self.verbs],
            "settings": {k: types.value_to_json(v) for k, v in asdict(self.settings).items()},
            "knots": dict(self.knots),
        }
        catalog.write_recipe(db, written)
        for number, verb in enumerate(self.verbs, start=1):
            verb.write_tables(db, number)

    @cached_property
    def recipe(self) -> Recipe:
        """With no rows."""
        schema, keys = self.columns.schema, self.keys
        for key in keys.columns:
            if schema[key] == pl.Null:
                raise DataError(f"`{key}` has no type, so it could hold no value later; cast it")
        if schema[keys.time] in (pl.Int128, pl.UInt128):  # stored as text, which sorts otherwise
            raise DataError(f"a monitor's time has at most 64 bits; cast `{keys.time}` to Int64")
        recipe = Recipe.start(pl.DataFrame(schema=schema), keys, self.block_rows, None)
        for stored in self.verbs:
            recipe = recipe.then(stored.verb)
        return recipe

    @cached_property
    def selection(self) -> Selection:
        formula = parse(self.settings.formula, allow=("dynamic", "const"))
        for term in formula.terms:
            if term.const:
                raise RecurError(
                    f"a monitor fits each step alone, but `{term.text}` needs all steps; write "
                    f"`{term.name}`, and fit the constant effect to `monitor.rows()` when needed"
                )
        return Selection(
            formula.with_knots(self.knots), self.settings.at_risk, self.settings.weights
        )

    @cached_property
    def categorical(self) -> list[Factor]:
        factors = self.selection.formula.factors
        return [factor for factor in factors if levels.is_categorical(factor, self.recipe.schema)]

    @cached_property
    def used(self) -> frozenset[str]:
        """The columns that the keys, the verbs and the model read."""
        read = [verb.reads() for verb in self.recipe.verbs]
        if None in read:
            return frozenset(self.recipe.schema)
        names = (name for each in read for name in each or ())
        return frozenset([*self.keys.columns, *self.selection.columns, *names])

    @property
    def subject_columns(self) -> list[str]:
        return [name for name in self.keys.columns if name != self.keys.time]
