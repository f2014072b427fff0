"""The levels of categorical factors: found once for the whole table, and checked."""

import unicodedata
from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import polars as pl

from polars_recur.errors import DataError, FitError, listing, warn
from polars_recur.formula.factors import Factor
from polars_recur.values import is_text, shown

MOST_LEVELS = 500


def is_categorical(factor: Factor, schema: pl.Schema) -> bool:
    """Whether a factor has levels. Otherwise its columns must be numbers or Booleans."""
    if factor.forced_categorical or (factor.arithmetic is None and is_text(schema[factor.name])):
        return True
    for name in factor.columns:
        if name in factor.texts:
            if not (is_text(schema[name]) or schema[name] == pl.Null):
                raise DataError(
                    f"`{factor.name}` compares `{name}` with text, but it is {schema[name]}; leave "
                    "out the quotes"
                )
        elif name in factor.dates:
            if schema[name] not in (pl.Date, pl.Datetime):
                raise DataError(
                    f"`{name}` is {schema[name]}, not a date, so say how long a year is: "
                    f"season({name}, period=365.25) for days, 52.18 for weeks, 12 for months"
                )
        elif not (schema[name].is_numeric() or schema[name] in (pl.Boolean, pl.Null)):
            raise DataError(
                f"`{factor.name}` needs numbers, but `{name}` is {schema[name]}; convert it with "
                f"`with_columns`, or write C({name}) for a term per value"
            )
    return False


def distinct(column: pl.Series) -> pl.Series:
    """A column's values, or enough of them to show that they are too many."""
    return column.unique().drop_nulls().head(MOST_LEVELS + 1)


@dataclass(frozen=True, eq=False)
class Seen:
    """The values of each column that is categorical in some factor. They add across blocks."""

    values: Mapping[str, pl.Series]

    @staticmethod
    def of(frame: pl.DataFrame, factors: Iterable[Factor]) -> "Seen":
        schema = frame.schema
        names = {factor.columns[0] for factor in factors if is_categorical(factor, schema)}
        return Seen({name: distinct(frame[name]) for name in names})

    def __add__(self, other: "Seen") -> "Seen":
        return Seen({n: distinct(pl.concat([v, other.values[n]])) for n, v in self.values.items()})

    def settled(self, factors: Iterable[Factor]) -> dict[str, list[Any]]:
        """The levels of the categorical ones."""
        schema = pl.Schema({name: values.dtype for name, values in self.values.items()})
        return {
            name: settle(factor, self.values[factor.columns[0]])
            for name, factor in {factor.name: factor for factor in factors}.items()
            if factor.forced_categorical
            or (factor.arithmetic is None and is_text(schema.get(name, pl.Null())))
        }


def settle(factor: Factor, seen: pl.Series) -> list[Any]:
    """A factor's levels in order: sorted, or as an Enum lists them."""
    seen = seen.cast(pl.String) if seen.dtype == pl.Categorical else seen
    levels = seen.unique().sort().to_list()
    if seen.dtype == pl.String:
        _question_text(factor, levels)
    if len(levels) > MOST_LEVELS:
        raise DataError(
            f"`{factor.name}` has more than {MOST_LEVELS} levels ({listing(levels[:3])}, ...), "
            "each of which would be a term; if it is an id, remove it, and otherwise group them"
        )
    if len(levels) == 1:
        raise FitError(
            f"`{factor.name}` is the same for everyone ({listing(levels)}), so its effect cannot "
            "be estimated; remove it from the formula"
        )
    return levels


def reference(factor: Factor, levels: list[Any]) -> Any:
    if factor.reference is None:
        return levels[0]
    for level in levels:
        if level == factor.reference or str(factor.reference) in (str(level), shown(level)):
            return level
    raise DataError(
        f"`{factor.name}` has no level {factor.reference!r} among the rows used; choose from "
        f"{listing(levels, most=20)}"
    )


def _question_text(factor: Factor, levels: list[str]) -> None:
    """Warn of text that would become terms by accident."""
    name = factor.columns[0]
    spellings = defaultdict(list)
    for level in levels:
        plain = unicodedata.normalize("NFKC", level).casefold()
        spellings["".join(plain.split()).rstrip(".,;")].append(level)
    if alike := [level for group in spellings.values() if len(group) > 1 for level in group]:
        warn(
            f"levels of `{name}` differ only by case or spaces (or a full stop), and count as "
            f"different: {listing(alike, most=12)}; make them agree, or cast to an Enum if they "
            "do differ"
        )
    if not all(level.strip() for level in levels):
        warn(f"`{name}` has blank text, which counts as a level; set it to null if it is missing")
    text = pl.Series(levels).str.strip_chars().str.replace(",", ".")
    numbers = text.cast(pl.Float64, strict=False).is_not_null()
    if not factor.forced_categorical and 2 * numbers.sum() >= max(len(levels), 3):
        warn(
            f"`{name}` holds numbers as text ({listing(levels)}), so each value becomes a term; "
            f"cast it to a number, or write C({name}) if that is what you mean"
        )
