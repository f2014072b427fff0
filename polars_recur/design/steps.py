"""The history verbs and the row-wise verbs, as steps of a recipe."""

import numbers
import re
from abc import abstractmethod
from collections.abc import Collection
from dataclasses import dataclass

import numpy as np
import polars as pl

from polars_recur.design.block import Block
from polars_recur.design.recipe import Step
from polars_recur.errors import DataError, RecurError, check_whole, listing
from polars_recur.frames import options, values
from polars_recur.solvers import history
from polars_recur.solvers.arrays import Bools, Numbers

_ASKS_FOR_NAN = re.compile(r"\.is_(not_)?nan\(")  # `fill_nan` is spelt with these too


def add_columns(block: Block, *columns: pl.Series) -> Block:
    """Add columns, never overwriting one."""
    for column in columns:
        if column.name in block.frame.schema:
            raise DataError(
                f"the table already has a column `{column.name}`; pass `name=` to call the new "
                "one something else"
            )
    return block.with_columns(*columns)


def _seen_and_values(column: pl.Series) -> tuple[Bools, Numbers]:
    return column.is_not_null().to_numpy(), column.fill_null(0).to_numpy()


@dataclass(frozen=True)
class _OfColumn(Step):
    col: str
    name: str

    def reads(self) -> Collection[str]:
        return [self.col]


@dataclass(frozen=True)
class Lag(_OfColumn):
    k: int
    fill: float | str | None

    def __post_init__(self) -> None:
        check_whole("lags", self.k, least=1)

    def apply(self, block: Block) -> Block:
        column = values.without_nan(block.frame[self.col])
        if values.is_text(column.dtype) and not isinstance(self.fill, str | None):
            column = values.binary(column)
        rows = pl.Series(history.lagged_row(block.line, int(self.k)))
        lagged = column.gather(rows.set(rows < 0, None)).alias(self.name)
        return add_columns(block, lagged if self.fill is None else self._filled(lagged))

    def _filled(self, lagged: pl.Series) -> pl.Series:
        if lagged.dtype == pl.Boolean and self.fill in (0, 1):
            return lagged.fill_null(bool(self.fill))
        if not _suits(self.fill, lagged.dtype):
            raise RecurError(f"`fill={self.fill!r}` does not suit `{self.col}`, a {lagged.dtype}")
        return lagged.to_frame().select(pl.first().fill_null(pl.lit(self.fill))).to_series()


def _suits(fill: object, dtype: pl.DataType) -> bool:
    if isinstance(dtype, pl.Enum):
        return fill in dtype.categories.to_list()
    if isinstance(fill, str):
        return values.is_text(dtype)
    if isinstance(fill, numbers.Real):
        return dtype.is_numeric() or dtype in (pl.Boolean, pl.Null)
    return dtype.base_type() == pl.Series([fill]).dtype.base_type()


@dataclass(frozen=True)
class Count(_OfColumn):
    recent: int
    decay: float

    def __post_init__(self) -> None:
        options.check_window(self.recent, self.decay)

    def apply(self, block: Block) -> Block:
        seen, value = _seen_and_values(values.numeric(block.frame[self.col]))
        count = history.count(block.line, seen, value, int(self.recent), self.decay)
        return add_columns(block, pl.Series(self.name, count))


@dataclass(frozen=True)
class Rate(_OfColumn):
    recent: int
    decay: float
    at_risk: str | None
    fill: float | None

    def __post_init__(self) -> None:
        options.check_window(self.recent, self.decay)
        options.check_fill(self.fill)

    def reads(self) -> Collection[str]:
        return [self.col] if self.at_risk is None else [self.col, self.at_risk]

    def apply(self, block: Block) -> Block:
        seen, value = _seen_and_values(values.numeric(block.frame[self.col]))
        if self.at_risk is not None:
            seen = seen & (values.binary(block.frame[self.at_risk]).fill_null(0).to_numpy() == 1)
            value = value * seen
        rate = history.rate(block.line, seen, value, int(self.recent), self.decay)
        if self.fill is not None:
            rate[np.isnan(rate)] = self.fill
        return add_columns(block, pl.Series(self.name, rate, nan_to_null=self.fill is None))


@dataclass(frozen=True)
class Since(_OfColumn):
    def apply(self, block: Block) -> Block:
        _, event = _seen_and_values(values.binary(block.frame[self.col]))
        since = pl.Series(self.name, history.steps_since(block.line, event == 1))
        return add_columns(block, since.set(since < 0, None))


@dataclass(frozen=True)
class Episodes(_OfColumn):
    """`name` is the stem of its three columns."""

    clear: int
    unobserved: options.Unobserved

    def __post_init__(self) -> None:
        options.check_clear(self.clear, self.unobserved)

    def apply(self, block: Block) -> Block:
        column = values.binary(block.frame[self.col])
        seen, event = _seen_and_values(column)
        clear, prove_clear = int(self.clear), self.unobserved == "unknown"
        at_risk = history.at_risk(block.line, seen, event == 1, clear, prove_clear=prove_clear)
        return add_columns(
            block,
            (column * pl.Series(at_risk).cast(pl.Int8)).alias(f"{self.name}_onset"),
            pl.Series(f"{self.name}_at_risk", at_risk),
            pl.Series(f"{self.name}_episode", block.line.running_sum(event * at_risk), pl.Int32),
        )


@dataclass(frozen=True, eq=False)
class _RowWise(Step):
    expressions: tuple[pl.Expr, ...]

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
            written = source.lazy().select(expression).collect_schema().names()
            results += source.with_columns(expression)[written].get_columns()
        return results


class WithColumns(_RowWise):
    def _changed(self, block: Block, results: list[pl.Series]) -> Block:
        for column in results:
            if column.name in (block.ids.name, block.clock.name):
                raise RecurError(f"`{column.name}` is a key; change it before making the panel")
        return block.with_columns(*results)


class Filter(_RowWise):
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
