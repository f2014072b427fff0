"""The verbs that look at one row at a time: `with_columns` and `filter`."""

import re
from abc import abstractmethod
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import polars as pl

from polars_recur import values
from polars_recur.engine.block import Block
from polars_recur.engine.recipe import ROWS, Recipe, Verb
from polars_recur.errors import (
    DataError,
    RecurError,
    listing,
)

_ASKS_FOR_NAN = re.compile(r"\.is_(not_)?nan\(")  # `fill_nan` is spelt with these too
_NARROW = re.compile(r'"(Float32|Float16|Selector|AnonymousFunction)"')


def with_columns(recipe: Recipe, *exprs: Any, **named_exprs: Any) -> Recipe:
    """Add or replace columns, as in polars. Each expression must look at one row at a time.

    Unlike polars, it reads NaN as null, unless the expression uses `is_nan` or `fill_nan`.

    >>> diary = pl.DataFrame({"id": [1, 1], "time": [1, 2], "age": [11, 12]})
    >>> pr.Panel(diary).with_columns(infant=pl.col("age") < 12).collect()["infant"].to_list()
    [True, False]
    """
    named = [_expression(value).alias(name) for name, value in named_exprs.items()]
    return recipe.then(WithColumns((*_expressions(exprs), *named)))


def filter(recipe: Recipe, *predicates: Any, **constraints: Any) -> Recipe:
    """Keep some rows, as in polars. Earlier steps still see all rows; later ones do not.

    NaN is read as in `with_columns`.

    >>> diary = pl.DataFrame({"id": [1, 1], "time": [1, 2], "ill": [1, 0]})
    >>> pr.Panel(diary).lag("ill").filter(pl.col("time") > 1).collect().rows()
    [(1, 2, 0, 1)]
    """
    equalities = [pl.col(name) == value for name, value in constraints.items()]
    if not (predicates or equalities):
        raise RecurError('`filter` needs a condition, such as pl.col("age") < 24')
    return recipe.then(Filter((*_expressions(predicates), *equalities)))


def _expressions(arguments: tuple[Any, ...]) -> list[pl.Expr]:
    if len(arguments) == 1 and isinstance(arguments[0], Iterable):
        if isinstance(arguments[0], str | pl.Series):
            return [_expression(arguments[0])]
        arguments = tuple(arguments[0])
        if not all(isinstance(item, pl.Expr | str) for item in arguments):
            raise RecurError(
                "a panel takes expressions, not a value for each row; add the values to the table "
                "as a column before making the panel"
            )
    return [_expression(item) for item in arguments]


def _expression(value: Any) -> pl.Expr:
    if isinstance(value, pl.Expr):
        return value
    return pl.col(value) if isinstance(value, str) else pl.lit(value)


@dataclass(frozen=True, eq=False)
class _RowWise(Verb):
    expressions: tuple[pl.Expr, ...]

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


class WithColumns(_RowWise):
    keyword = "with_columns"

    def writes(self, schema: pl.Schema) -> Mapping[str, Collection[str]]:
        return {
            name: _sources(expression, name, schema)
            for expression in self.expressions
            for name in pl.LazyFrame(schema=schema).select(expression).collect_schema()
        }

    def _changed(self, block: Block, results: list[pl.Series]) -> Block:
        for column in results:
            if column.name in block.keys.columns:
                raise RecurError(f"`{column.name}` is a key; change it before making the panel")
        return block.with_columns(*results)


class Filter(_RowWise):
    keyword = "filter"

    def writes(self, schema: pl.Schema) -> Mapping[str, Collection[str]]:
        read = self.reads()
        return {ROWS: [ROWS, *(schema if read is None else read)]}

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


def _sources(expression: pl.Expr, written: str, schema: pl.Schema) -> list[str]:
    """The columns behind one that an expression writes."""
    if not expression.meta.has_multiple_outputs():
        return expression.meta.root_names()
    # A selector names no column, so see which ones the result cannot do without.
    return [name for name in schema if not _can_write(expression, written, schema, name)] or list(
        schema
    )


def _can_write(expression: pl.Expr, written: str, schema: pl.Schema, without: str) -> bool:
    try:
        return (
            written in pl.LazyFrame(schema=schema).drop(without).select(expression).collect_schema()
        )
    except pl.exceptions.PolarsError:
        return False
