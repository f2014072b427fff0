"""What a monitor computes: the panel's keys and verbs, the model, and their form in JSON."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, replace
from functools import cached_property, partial
from typing import Any, Literal, get_args

import polars as pl

from polars_recur.clock import Stride
from polars_recur.design.coding import Coding
from polars_recur.design.study import Selection, check_terms
from polars_recur.engine.block import Block
from polars_recur.engine.keys import Keys
from polars_recur.engine.recipe import Recipe, Verb
from polars_recur.engine.stores import Blocks, MemoryStore
from polars_recur.errors import DataError, RecurError, check_choice, check_columns, check_whole
from polars_recur.formula import levels
from polars_recur.formula.factors import Factor
from polars_recur.formula.terms import parse
from polars_recur.models.additive.result import Singular
from polars_recur.monitor.storage import types
from polars_recur.solvers.monitor.cusum import WARM_UP
from polars_recur.values import without_nan
from polars_recur.verbs import RESUMABLE

Model = Literal["additive", "logistic"]
Levels = Mapping[str, Sequence[Any]]

_ADD_IT = "add that column to the rows before making the panel, and before each `update`"
_REMEDIES = {
    "with_columns": f"`with_columns` cannot be stored; {_ADD_IT}",
    "filter": "`filter` cannot be stored; filter the rows before making the panel and before each "
    "`update`, or name a column of the rows to use in `at_risk=`",
    "grid": "`grid` needs the future to tell a gap from dropout; leave it out, as absent rows "
    "already count as not observed",
}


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
            raise RecurError('`firth` applies to the logistic model; pass model="logistic"')
        if self.singular != "skip" and self.model != "additive":
            raise RecurError("`singular` applies to the additive model; leave it out")


@dataclass(frozen=True, eq=False)
class Definition:
    recipe: Recipe  # with no rows
    settings: Settings
    levels: Levels  # those that a batch may have, by categorical factor

    @staticmethod
    def of(recipe: Recipe, settings: Settings) -> "Definition":
        """Check that a panel can be monitored, and read its levels."""
        for verb in recipe.verbs:
            if verb.keyword not in RESUMABLE:
                needs_future = f"`ipw` needs the future to know who has left; {_ADD_IT}"
                why = _REMEDIES.get(verb.keyword, needs_future)
                raise RecurError(f"a monitor takes the verbs {', '.join(RESUMABLE)}, but {why}")
        schema = recipe.source.collect_schema()
        types.check_storable(schema)
        definition = Definition(
            _recipe(schema, recipe.keys, recipe.verbs, recipe.block_rows), settings, {}
        )
        check_columns(definition.selection.columns, recipe.schema)
        check_terms(recipe, definition.selection.formula)
        definition = replace(definition, levels=_levels_of(recipe, definition.categorical))
        Coding.of(definition.selection.formula, definition.levels)
        return definition

    @property
    def schema(self) -> pl.Schema:
        """Of the raw rows."""
        return self.recipe.source.collect_schema()

    @cached_property
    def selection(self) -> Selection:
        formula = parse(self.settings.formula, allow=("dynamic", "const"))
        for term in formula.terms:
            if term.const:
                raise RecurError(
                    f"a monitor fits each day alone, but `{term.text}` needs all days; write "
                    f"`{term.name}`, and fit the constant effect to `monitor.rows()` when needed"
                )
        return Selection(formula, self.settings.at_risk, self.settings.weights)

    @cached_property
    def categorical(self) -> list[Factor]:
        factors = self.selection.formula.factors
        return [factor for factor in factors if levels.is_categorical(factor, self.recipe.schema)]

    def to_json(self, stored_names: Mapping[str, str]) -> str:
        keys = self.recipe.keys
        written = {
            "columns": [
                {"name": name, "stored_as": stored_names[name], "type": types.type_to_json(dtype)}
                for name, dtype in self.schema.items()
            ],
            "id": keys.id[0],
            "time": keys.time,
            "every": {"size": keys.stride.size, "of": keys.stride.of},
            "duplicates": keys.duplicates,
            "block_rows": types.value_to_json(self.recipe.block_rows),
            "steps": [_verb_to_json(verb) for verb in self.recipe.verbs],
            "settings": {k: types.value_to_json(v) for k, v in asdict(self.settings).items()},
            "levels": {k: list(map(types.value_to_json, v)) for k, v in self.levels.items()},
        }
        return json.dumps(written, indent=1, allow_nan=False)

    @staticmethod
    def from_json(text: str) -> "Definition":
        read = json.loads(text)
        schema = pl.Schema({c["name"]: types.type_from_json(c["type"]) for c in read["columns"]})
        keys = Keys((read["id"],), read["time"], Stride(**read["every"]), read["duplicates"])
        verbs = [_verb_from_json(verb) for verb in read["steps"]]
        return Definition(
            _recipe(schema, keys, verbs, read["block_rows"]),
            Settings(**read["settings"]),
            {k: list(map(types.value_from_json, v)) for k, v in read["levels"].items()},
        )


def has_rows(recipe: Recipe) -> bool:
    return not recipe.source.lazy().head(1).collect().is_empty()


def _recipe(schema: pl.Schema, keys: Keys, verbs: Sequence[Verb], rows: int | None) -> Recipe:
    for key in keys.columns:
        if schema[key] == pl.Null:
            raise DataError(f"`{key}` has no type, so it could hold no value later; cast it")
    if schema[keys.time] in (pl.Int128, pl.UInt128):  # stored as text, which sorts otherwise
        raise DataError(f"a monitor's time has at most 64 bits; cast `{keys.time}` to Int64")
    recipe = Recipe.start(pl.DataFrame(schema=schema), keys, rows, None)
    for verb in verbs:
        recipe = recipe.then(verb)
    return recipe


def _verb_to_json(verb: Verb) -> dict[str, Any]:
    options = {name: types.value_to_json(value) for name, value in vars(verb).items()}
    return {"verb": verb.keyword} | options


def _verb_from_json(written: dict[str, Any]) -> Verb:
    options = {name: types.value_from_json(value) for name, value in written.items()}
    return RESUMABLE[options.pop("verb")](**options)


def _levels_of(recipe: Recipe, factors: list[Factor]) -> Levels:
    """The levels on any row, used or not, and those that an Enum declares."""
    if not factors:
        return {}
    names = [factor.columns[0] for factor in factors]
    blocks = recipe.blocks(names) if has_rows(recipe) else Blocks(MemoryStore([recipe.empty]))
    seen = zip(*blocks.each(partial(_distinct, names)), strict=True)
    found = {}
    for factor, pieces in zip(factors, seen, strict=True):
        column = pl.concat(pieces)
        if isinstance(column.dtype, pl.Enum):
            column = column.dtype.categories.cast(column.dtype)
        if column.n_unique() < 2:
            raise DataError(
                f"a monitor's levels are fixed when it is made, but `{factor.name}` has fewer "
                "than two so far; cast it to a pl.Enum that lists them all"
            )
        found[factor.name] = levels.settle(factor, column)
    return found


def _distinct(names: list[str], block: Block) -> list[pl.Series]:
    return [levels.distinct(without_nan(block.frame[name])) for name in names]
