"""The verbs that look at one row at a time: `with_columns` and `filter`."""

import re
from abc import abstractmethod
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import zip_longest
from typing import Any, Self

import numpy as np
import polars as pl

from polars_recur import values
from polars_recur.engine.block import Block
from polars_recur.engine.recipe import ROWS, Same, Verb
from polars_recur.errors import (
    DataError,
    RecurError,
    listing,
)
from polars_recur.io.scans import scan
from polars_recur.verbs.sql_text import as_sql, from_sql

_ASKS_FOR_NAN = re.compile(r"\.is_(not_)?nan\(")  # `fill_nan` is spelt with these too
_NARROW = re.compile(r'"(Float32|Float16|Selector|AnonymousFunction)"')


def with_columns(recipe: Same, *exprs: Any, **named_exprs: Any) -> Same:
    """Add or replace columns, as in polars. Each expression must look at one row at a time.

    Text that is no column's name is read as SQL. Unlike polars, it reads NaN as null, unless the
    expression uses `is_nan` or `fill_nan`.

    Parameters
    ----------
    exprs
        Expressions.
    named_exprs
        Expressions, or SQL, by the names of their columns.

    Returns
    -------
    Self
        A new table.

    Examples
    --------
    >>> diary = pl.DataFrame({"id": [1, 1], "time": [1, 2], "age": [11, 12]})
    >>> panel = pr.Panel(diary).with_columns(infant=pl.col("age") < 12, left="24 - age")
    >>> panel.collect()["infant", "left"].rows()
    [(True, 13), (False, 12)]
    """
    given = [_read(item, recipe.schema) for item in _listed(exprs)]
    for name, value in named_exprs.items():
        expression, text = _read(value, recipe.schema)
        given.append((expression.alias(name), text))
    return recipe.then(WithColumns.of(given))


def filter(recipe: Same, *predicates: Any, **constraints: Any) -> Same:
    """Keep some rows, as in polars. Earlier verbs still see all rows; later ones do not.

    Text and NaN are read as in `with_columns`.

    Parameters
    ----------
    predicates
        Expressions, or SQL, that a row must meet.
    constraints
        Columns and the values that they must have.

    Returns
    -------
    Self
        A new table.

    Examples
    --------
    >>> diary = pl.DataFrame({"id": [1, 1], "time": [1, 2], "ill": [1, 0]})
    >>> pr.Panel(diary).lag("ill").filter(pl.col("time") > 1).collect().rows()
    [(1, 2, 0, 1)]
    """
    equalities = [pl.col(name) == value for name, value in constraints.items()]
    if not (predicates or equalities):
        raise RecurError('`filter` needs a condition, such as pl.col("age") < 24')
    given = [*_listed(predicates), *equalities]
    return recipe.then(Filter.of([_read(item, recipe.schema) for item in given]))


def _listed(arguments: tuple[Any, ...]) -> tuple[Any, ...]:
    if len(arguments) != 1 or isinstance(arguments[0], str | pl.Series):
        return arguments
    if isinstance(arguments[0], Iterable):
        arguments = tuple(arguments[0])
        if not all(isinstance(item, pl.Expr | str) for item in arguments):
            raise RecurError(
                "a panel takes expressions, not a value for each row; add the values to the table "
                "as a column before making the panel"
            )
    return arguments


def _read(value: Any, schema: pl.Schema) -> tuple[pl.Expr, str | None]:
    """An expression, with its text if that is SQL."""
    if not isinstance(value, str):
        return value if isinstance(value, pl.Expr) else pl.lit(value), None
    is_name = value in schema or value.isidentifier() or pl.col(value).meta.has_multiple_outputs()
    return (pl.col(value), None) if is_name else (from_sql(value), value)


@dataclass(frozen=True, eq=False)
class RowWise(Verb):
    expressions: tuple[pl.Expr, ...]
    texts: tuple[str | None, ...] = field(default=(), repr=False)  # of those given as SQL

    @classmethod
    def of(cls, given: Sequence[tuple[pl.Expr, str | None]]) -> Self:
        return cls(tuple(each for each, _ in given), tuple(text for _, text in given))

    @classmethod
    def of_sql(cls, named: Iterable[Mapping[str, str]]) -> Self:
        return cls.of([(from_sql(each["sql"]).alias(each["name"]), each["sql"]) for each in named])

    def to_sql(self, schema: pl.Schema) -> list[dict[str, str]]:
        """The `name` and `sql` of each result: a form that a monitor can store."""
        found = []
        for expression, text in zip_longest(self.expressions, self.texts):
            if text is None or expression.meta.has_multiple_outputs():
                written = as_sql(expression, schema)
            else:
                written = {expression.meta.output_name(): text}
            found += [{"name": name, "sql": sql} for name, sql in written.items()]
        return found

    @property
    def reach(self) -> float:
        return 0

    def reads(self) -> Collection[str] | None:
        # Only plain names can be listed without the schema; a selector needs every column.
        if any(expression.meta.has_multiple_outputs() for expression in self.expressions):
            return None
        return [name for expression in self.expressions for name in expression.meta.root_names()]

    def apply(self, block: Block) -> Block:
        try:
            if block.frame.is_empty():
                self._check(block)
            return self._changed(block, self._evaluate(block.frame))
        except pl.exceptions.PolarsError as error:
            reason = str(error).split("\n")[0]
            raise DataError(
                f"polars cannot compute {listing(self.expressions)}: {reason}"
            ) from error

    @abstractmethod
    def _changed(self, block: Block, results: list[pl.Series]) -> Block: ...

    def _check(self, block: Block) -> None:
        for expression in self.expressions:
            if not expression.meta.is_row_separable(schema=block.frame.schema):
                raise RecurError(
                    f"{expression} looks across rows, so its result would depend on how subjects "
                    "fall into blocks; compute it before making the panel, or use a history verb "
                    "(and give `is_in` a list, not a Series)"
                )

    def _evaluate(self, frame: pl.DataFrame) -> list[pl.Series]:
        # In polars NaN > 3 is true, which would turn "not observed" into an event.
        read = frame.columns if (names := self.reads()) is None else dict.fromkeys(names)
        nan_as_null = frame.with_columns(values.without_nan(frame[name]) for name in read)
        results = []
        for expression in self.expressions:
            source = frame if _ASKS_FOR_NAN.search(str(expression)) else nan_as_null
            written = source.lazy().select(expression).collect_schema()
            narrow = [name for name in dict.fromkeys(read) if values.is_narrow(frame.schema[name])]
            if narrow and not _has_narrow_number(expression):
                # A typed 37.8 means the 37.8 that a Float32 column shows.
                source = source.with_columns(values.as_seen(source[name]) for name in narrow)
            computed = source.with_columns(expression)[written.names()]
            results += (computed.cast(written) if narrow else computed).get_columns()
        return results


class WithColumns(RowWise):
    keyword = "with_columns"

    def writes(self, schema: pl.Schema) -> Mapping[str, Collection[str]]:
        return {
            name: _sources(expression, schema, name)
            for expression in self.expressions
            for name in pl.LazyFrame(schema=schema).select(expression).collect_schema()
        }

    def _changed(self, block: Block, results: list[pl.Series]) -> Block:
        for column in results:
            if column.name in block.keys.columns:
                raise RecurError(f"`{column.name}` is a key; change it before making the panel")
        return block.with_columns(*results)


class Filter(RowWise):
    keyword = "filter"

    def writes(self, schema: pl.Schema) -> Mapping[str, Collection[str]]:
        return {ROWS: [ROWS, *(n for each in self.expressions for n in _sources(each, schema))]}

    def _changed(self, block: Block, results: list[pl.Series]) -> Block:
        keep = np.ones(block.frame.height, dtype=np.bool_)
        for condition in results:
            if condition.dtype != pl.Boolean:
                raise RecurError(
                    f"`filter` needs true or false, but `{condition.name}` is {condition.dtype}; "
                    f"compare it, as in pl.col({condition.name!r}) == 1"
                )
            keep &= condition.fill_null(False).to_numpy()
        return block.filter(keep)


def _has_narrow_number(expression: pl.Expr) -> bool:
    """Whether it names a narrow type itself, or holds a function that we cannot look into."""
    try:
        return bool(_NARROW.search(expression.meta.serialize(format="json")))
    except pl.exceptions.PolarsError:
        return True


def _sources(expression: pl.Expr, schema: pl.Schema, written: str | None = None) -> list[str]:
    """The columns behind one that an expression writes, or behind them all."""
    if not expression.meta.has_multiple_outputs():
        return expression.meta.root_names()
    asked: list[str] = []

    def no_rows(columns: list[str] | None) -> Iterator[pl.DataFrame]:
        asked.extend(schema if columns is None else columns)
        yield pl.DataFrame(schema=schema)

    # A selector names no column, but polars asks its source for just those that it needs.
    query = scan(no_rows, schema).select(expression)
    (query if written is None else query.select(written)).collect()
    return asked
