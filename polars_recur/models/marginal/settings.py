"""The values that a covariate is set to, for its marginal means."""

import math
import numbers
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from decimal import Decimal
from functools import partial
from itertools import islice
from typing import Any

import numpy as np
import polars as pl

from polars_recur.design.new_rows import as_levels
from polars_recur.design.selection import UsedRows
from polars_recur.design.study import Study
from polars_recur.engine.keys import run_starts
from polars_recur.errors import DataError, RecurError, listing, suggestion, warn
from polars_recur.formula.levels import reference
from polars_recur.options import option
from polars_recur.solvers.arrays import Ints
from polars_recur.values import is_text

_MOST_VALUES = 100


@dataclass(frozen=True, eq=False)
class Settings:
    values: pl.Series  # as the model reads them
    labels: list[Any]  # as the user gave them

    @staticmethod
    def of(study: Study, col: str, values: object, *, beside: Sequence[str] = ()) -> "Settings":
        """`beside` are the columns that stay as they were, if not just the other covariates."""
        _check_covariate(study, col, beside or study.coding.formula.covariates)
        seen = pl.concat(study.used_rows.each(partial(_distinct, col))).unique().sort()
        levels = _levels(study, seen)
        if values is None:
            if levels is None and len(seen) > 2:
                raise RecurError(
                    f"`{col}` has more than two values, from {seen[0]} to {seen[-1]}; name those "
                    "to compare in " + option("values", ...)
                )
            values = seen.to_list() if levels is None else levels
        labels = _listed(values)
        if levels is None:
            return Settings(_like(seen, labels), labels)
        typed = (as_levels(pl.Series(col, [label]), levels) for label in labels)
        return Settings(pl.concat(typed), labels)

    def __len__(self) -> int:
        return len(self.values)

    @property
    def col(self) -> str:
        return self.values.name

    def frames(self, frame: pl.DataFrame) -> Iterator[pl.DataFrame]:
        """The frame with each value in turn."""
        for index in range(len(self)):
            yield frame.with_columns(self.values.new_from_index(index, len(frame)))


def changing(study: Study, names: Sequence[str]) -> list[str]:
    """The columns that change within some subject."""
    changes = study.used_rows.sum(partial(_n_changes, names))
    return [name for name, count in zip(names, changes, strict=True) if count]


def _n_changes(names: Sequence[str], used_rows: UsedRows) -> Ints:
    frame, is_first = used_rows.block.frame, used_rows.block.timeline.is_first
    return np.array([np.count_nonzero(~is_first[run_starts(frame[[name]])]) for name in names])


def _listed(values: object) -> list[Any]:
    labels = [values]
    if isinstance(values, Iterable) and not isinstance(values, str):
        labels = list(islice(values, _MOST_VALUES + 1))
    if not 0 < len(labels) <= _MOST_VALUES:
        raise RecurError(option("values") + f" must list 1 to {_MOST_VALUES} values")
    if any(label is None or label != label for label in labels):
        raise DataError(option("values") + f" cannot hold a null; got {listing(labels)}")
    return labels


def _check_covariate(study: Study, col: str, beside: Sequence[str]) -> None:
    covariates, provenance = study.coding.formula.covariates, study.provenance
    if col not in covariates:
        raise RecurError(
            f"the formula has no covariate `{col}`; {suggestion(str(col), covariates)}"
        )
    others = [name for name in dict.fromkeys(beside) if name != col]
    if made := [name for name in others if col in provenance.sources.get(name, ())]:
        raise RecurError(
            f"{listing(made)} is made from `{col}`, and would not change with it; compute it in "
            f"the formula, as in {col}:x or I({col} ** 2)"
        )
    if past := [name for name in others if name in provenance.of_outcome]:
        warn(
            f"{listing(past)} holds the outcome's past and stays as observed, so the contrasts "
            f"leave out what `{col}` does through it; for the total effect, fit without it"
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
