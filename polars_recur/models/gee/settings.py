"""The values that a covariate is set to, for its marginal means."""

import math
import numbers
from collections.abc import Iterable, Sequence
from decimal import Decimal
from functools import partial
from typing import Any

import numpy as np
import polars as pl

from polars_recur.design.new_rows import as_levels
from polars_recur.design.study import Study, UsedRows
from polars_recur.errors import DataError, RecurError, listing, suggestion
from polars_recur.formula.levels import reference
from polars_recur.models.gee.model import GeeModel
from polars_recur.options import option
from polars_recur.values import is_text

_MOST_VALUES = 100


def settings_of(
    model: GeeModel, col: str, values: Sequence[Any] | None
) -> tuple[pl.Series, list[Any]]:
    """The values, as the model reads them and as the user does."""
    _check_covariate(model, col)
    seen = pl.concat(model.study.used_rows.each(partial(_distinct, col))).unique().sort()
    levels = _levels(model.study, seen)
    if values is None:
        if levels is None and len(seen) > 2:
            raise RecurError(
                f"`{col}` has more than two values, from {seen[0]} to {seen[-1]}; name those to "
                "compare in " + option("values", ...)
            )
        values = seen.to_list() if levels is None else levels
    labels = (
        list(values) if isinstance(values, Iterable) and not isinstance(values, str) else [values]
    )
    if not 0 < len(labels) <= _MOST_VALUES:
        raise RecurError(
            option("values") + f" must list 1 to {_MOST_VALUES} values; got {len(labels):,}"
        )
    if any(label is None or label != label for label in labels):
        raise DataError(option("values") + f" cannot hold a null; got {listing(labels)}")
    if levels is not None:
        return pl.concat(as_levels(pl.Series(col, [label]), levels) for label in labels), labels
    return _like(seen, labels), labels


def _check_covariate(model: GeeModel, col: str) -> None:
    covariates = model.study.coding.formula.covariates
    if col not in covariates:
        raise RecurError(
            f"the formula has no covariate `{col}`; {suggestion(str(col), covariates)}"
        )
    others = [name for name in filter(None, [*covariates, model.offset]) if name != col]
    if made := [name for name in others if col in model.sources[name]]:
        raise RecurError(
            f"{listing(made)} is made from `{col}`, and would not change with it; compute it in "
            f"the formula, as in {col}:x or I({col} ** 2)"
        )


def _levels(study: Study, seen: pl.Series) -> list[Any] | None:
    """With the reference first. Text that a formula only compares has levels too."""
    for factor in study.coding.formula.factors:
        if factor.name in study.coding.levels and factor.columns == (seen.name,):
            levels = list(study.coding.levels[factor.name])
            return list(dict.fromkeys([reference(factor, levels), *levels]))
    return seen.to_list() if is_text(seen.dtype) else None


def _like(seen: pl.Series, labels: list[Any]) -> pl.Series:
    is_time = seen.dtype.is_temporal()
    for label in labels:
        is_number = isinstance(label, numbers.Real | Decimal | np.bool_) and math.isfinite(label)
        if not (type(label) is type(seen[0]) if is_time else is_number):
            kind = f"times such as {seen[0]!r}" if is_time else "finite numbers"
            raise DataError(f"`{seen.name}` holds {kind}, so it cannot be set to {label!r}")
    return pl.Series(seen.name, labels if is_time else [float(label) for label in labels])


def _distinct(col: str, used_rows: UsedRows) -> pl.Series:
    """All text, and of other values enough to show whether there are over two, and their range."""
    distinct = used_rows.block.frame[col].unique().sort()
    return distinct if is_text(distinct.dtype) else pl.concat([distinct.head(2), distinct.tail(1)])
