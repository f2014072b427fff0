"""The `lag` verb."""

import numbers
from collections.abc import Iterable
from dataclasses import dataclass
from itertools import islice

import polars as pl
import polars.selectors as cs

from polars_recur import values
from polars_recur.clock import Every
from polars_recur.docstrings import documented
from polars_recur.engine.block import Block
from polars_recur.engine.recipe import Same
from polars_recur.errors import (
    RecurError,
    check_whole,
)
from polars_recur.solvers import history
from polars_recur.verbs.carry import Carried, Stretch
from polars_recur.verbs.expressions import (
    STEP,
    VALUE,
    has_type,
    in_input_order,
    in_time_order,
    numeric,
)
from polars_recur.verbs.history import HistoryVerb, add_columns

MOST_LAGS = 1000


@documented
def lag(
    recipe: Same,
    col: str,
    lags: int | Iterable[int] = 1,
    *,
    fill: float | str | None = None,
    name: str | None = None,
) -> Same:
    """Add `{col}_lag{k}`: the value k steps earlier by the clock.

    Parameters
    ----------
    col
        Any column.
    lags
        One k, or several.
    fill
        The value where that step was not observed.

    Returns
    -------
    Panel
        A new panel, with a column for each lag.

    Examples
    --------
    >>> diary = pl.DataFrame({"id": [1, 1, 1], "time": [1, 2, 5], "ill": [0, 1, 0]})
    >>> diary.recur.lag("ill", [1, 3]).select("ill_lag1", "ill_lag3").rows()
    [(None, None), (0, None), (None, 1)]
    """
    each = list(islice(lags, MOST_LAGS + 1)) if isinstance(lags, Iterable) else [lags]
    if not each:
        raise RecurError("`lags` is empty; give a number of steps, or a list such as [1, 2]")
    if len(each) > MOST_LAGS:
        raise RecurError(
            f"`lag` adds at most {MOST_LAGS:,} columns at once, which is all that a formula can "
            "hold; to sum up a long past, use `rate` or `count` with `recent=`"
        )
    if name is not None and len(each) > 1:
        raise RecurError("`name=` names one column; call `lag` once for each lag")
    for k in each:
        recipe = recipe.then(Lag(col, name or f"{col}_lag{k}", k, fill))
    return recipe


@dataclass(frozen=True)
class Lag(HistoryVerb):
    k: int
    fill: float | str | None

    keyword = "lag"

    def __post_init__(self) -> None:
        check_whole("lags", self.k, least=1)

    @property
    def reach(self) -> float:
        return self.k

    def apply(self, block: Block) -> Block:
        column = values.without_nan(block.frame[self.col])
        if values.is_text(column.dtype) and not isinstance(self.fill, str | None):
            column = values.binary(column)
        rows = pl.Series(history.lagged_row(block.timeline, int(self.k)))
        lagged = column.gather(rows.set(rows < 0, None)).alias(self.name)
        return add_columns(block, lagged if self.fill is None else self._filled(lagged))

    def _filled(self, lagged: pl.Series) -> pl.Series:
        if lagged.dtype == pl.Boolean and self.fill in (0, 1):
            return lagged.fill_null(bool(self.fill))
        if not _suits(self.fill, lagged.dtype):
            raise RecurError(f"`fill={self.fill!r}` does not suit `{self.col}`, a {lagged.dtype}")
        return lagged.to_frame().select(pl.first().fill_null(pl.lit(self.fill))).to_series()

    def carry(self, stretch: Stretch) -> Carried:
        rows = stretch.joined(value=values.without_nan(stretch.block.frame[self.col]))
        (lagged,) = rows.apply(self, stretch.block)
        in_reach = rows.timeline.step >= max(stretch.next_step - int(self.k), 0)
        return [lagged[rows.new]], rows.frame.filter(in_reach)


def _suits(fill: object, dtype: pl.DataType) -> bool:
    if isinstance(dtype, pl.Enum):
        return fill in dtype.categories.to_list()
    if isinstance(fill, str):
        return values.is_text(dtype)
    if isinstance(fill, numbers.Real):
        return dtype.is_numeric() or dtype in (pl.Boolean, pl.Null)
    return dtype.base_type() == pl.Series([fill]).dtype.base_type()


def lag_expression(
    column: pl.Expr, time: str | pl.Expr, every: Every, k: int, fill: float | str | None
) -> pl.Expr:
    if isinstance(fill, str | None):
        is_nan = column.to_physical().cast(pl.Float64, strict=False).is_nan().fill_null(False)
        value: pl.Expr = pl.when(~(is_nan & has_type(column, cs.float()))).then(column)
    else:
        value = numeric(column)
    row = STEP.search_sorted(STEP - k)
    lagged = pl.when(STEP.gather(row) == STEP - k).then(VALUE.gather(row))
    rows = in_time_order(time, every, value=value)
    return in_input_order(rows, lagged if fill is None else lagged.fill_null(fill))
