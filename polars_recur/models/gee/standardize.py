"""Marginal means: the mean fitted outcome, had every row had one value of a covariate.

    mₐ = Σ w·μ(x with a) / Σ w

The means are estimated with the coefficients, so their errors allow for the sampling of the other
covariates as well (Sjölander, 2016).
"""

import math
import numbers
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from decimal import Decimal
from functools import partial
from typing import Any

import numpy as np
import polars as pl

from polars_recur.design.new_rows import as_levels
from polars_recur.design.pooled import Cases, offsets
from polars_recur.design.study import UsedRows
from polars_recur.errors import DataError, RecurError, listing, suggestion
from polars_recur.formula.levels import reference
from polars_recur.models.fit import tidy_table
from polars_recur.models.gee.covariance import GeeCovariance, ScoredBlock
from polars_recur.models.gee.model import GeeModel
from polars_recur.models.gee.predictions import MeanModel
from polars_recur.options import option
from polars_recur.solvers.arrays import Floats, Sums
from polars_recur.solvers.gee.equations import Equations
from polars_recur.solvers.variance import degrees_of_freedom

_MOST_VALUES = 100


def standardize(
    model: GeeModel,
    mean_model: MeanModel,
    at: Equations,
    scorer: Callable[[Cases], ScoredBlock],
    settings: pl.Series,
    labels: Sequence[Any],
    se: str | None,
    level: float,
) -> pl.DataFrame:
    """`settings` are the values of the covariate, and `labels` how to show them."""
    sums = model.cases.sum(partial(_sums, mean_model, settings))
    means, n_units = sums.means / sums.weight, model.study.tally.n_units
    below = np.hstack([-sums.slopes, sums.weight * np.eye(len(means))])
    blocks = model.cases.map(partial(_scored, scorer, mean_model, settings, means))
    covariance = GeeCovariance.of(blocks, at, n_units, below)

    own = np.eye(len(means))
    with np.errstate(divide="ignore", invalid="ignore"):
        logs = np.log(np.where(means * means[0] > 0, means / means[0], np.nan))[1:]
        in_logs = np.nan_to_num(own[1:] / means - own[0] / means[0], posinf=0, neginf=0)
    to_terms = np.pad(np.vstack([own, own[1:] - own[0], in_logs]), [(0, 0), (len(at.point), 0)])
    matrix = (covariance.jackknife if se == "jackknife" else covariance.robust)(to_terms)
    first, *others = labels
    table = tidy_table(
        [
            *(f"{settings.name} = {label}" for label in labels),
            *(f"{label} {sign} {first}" for sign in "-/" for label in others),
        ],
        np.concatenate([means, means[1:] - means[0], logs]),
        np.diag(matrix) if n_units > 1 else np.full(len(matrix), np.nan),
        level,
        degrees_of_freedom(se, n_units),
    )
    kinds = ["mean"] * len(means) + ["difference"] * len(others) + ["ratio"] * len(others)
    return _on_their_own_scales(table.insert_column(1, pl.Series("measure", kinds)))


def _on_their_own_scales(table: pl.DataFrame) -> pl.DataFrame:
    """A ratio's test and interval are made on the log scale. A mean has no test."""
    is_ratio, limits = pl.col("measure") == "ratio", pl.col("estimate", "conf_low", "conf_high")
    ratio = pl.when(is_ratio).then(pl.col("estimate").exp()).otherwise(1.0)
    return table.with_columns(
        pl.when(is_ratio).then(limits.exp()).otherwise(limits),
        pl.when(pl.col("measure") != "mean").then(pl.col("statistic", "p_value")),
        std_error=(pl.col("std_error") * ratio),
    )


def settings_of(
    model: GeeModel, col: str, values: Sequence[Any] | None
) -> tuple[pl.Series, list[Any]]:
    """The values to standardise to, as the model reads them and as the user does."""
    study, coding = model.study, model.study.coding
    covariates = coding.formula.covariates
    if col not in covariates:
        raise RecurError(
            f"the formula has no covariate `{col}`; {suggestion(str(col), covariates)}"
        )
    if made := [name for name, sources in model.sources.items() if col in sources and name != col]:
        raise RecurError(
            f"{listing(made)} is made from `{col}`, and would not change with it; compute it in "
            f"the formula, as in {col}:x or I({col} ** 2)"
        )
    factors = [f for f in coding.formula.factors if f.name in coding.levels and f.columns == (col,)]
    levels = list(coding.levels[factors[0].name]) if factors else None
    if values is None and levels is not None:
        values = list(dict.fromkeys([reference(factors[0], levels), *levels]))
    elif values is None:
        seen = pl.concat(study.used_rows.each(partial(_few_distinct, col))).unique().sort()
        if len(seen) > 2:
            raise RecurError(
                f"`{col}` has more than two values; name those to compare, as in "
                + option("values", seen.cast(pl.Float64).gather([0, -1]).to_list())
            )
        values = seen.to_list()
    elif isinstance(values, str) or not isinstance(values, Iterable):
        values = [values]
    labels = list(values)
    if not 0 < len(labels) <= _MOST_VALUES:
        raise RecurError(
            option("values") + f" must list 1 to {_MOST_VALUES} values; got {len(labels):,}"
        )
    return _as_column(col, labels, levels), labels


def _as_column(col: str, labels: list[Any], levels: Sequence[Any] | None) -> pl.Series:
    if any(label is None or label != label for label in labels):
        raise DataError(option("values") + f" cannot hold a null; got {listing(labels)}")
    if levels is not None:
        return pl.concat(as_levels(pl.Series(col, [label]), levels) for label in labels)
    for label in labels:
        if not isinstance(label, numbers.Real | Decimal | np.bool_) or math.isinf(label):
            raise DataError(f"`{col}` holds finite numbers, so it cannot be set to {label!r}")
    return pl.Series(col, [float(label) for label in labels])


def _few_distinct(col: str, used_rows: UsedRows) -> pl.Series:
    """Enough to show whether there are over two, and their range."""
    distinct = used_rows.block.frame[col].unique().sort()
    return pl.concat([distinct.head(2), distinct.tail(1)])


@dataclass(frozen=True)
class _MeanSums(Sums):
    means: Floats  # [k]
    slopes: Floats  # [k, p]
    weight: float


def _weight(cases: Cases) -> Floats:
    return np.ones(len(cases.outcome)) if cases.weight is None else cases.weight


def _frames(cases: Cases, settings: pl.Series) -> Iterator[pl.DataFrame]:
    frame = cases.block.frame
    for index in range(len(settings)):
        yield frame.with_columns(settings.new_from_index(index, len(frame)))


def _sums(model: MeanModel, settings: pl.Series, cases: Cases) -> _MeanSums:
    weight = _weight(cases)
    means, slopes = np.zeros(len(settings)), np.zeros((len(settings), len(model.point)))
    for index, frame in enumerate(_frames(cases, settings)):
        offset = offsets(frame, model.offset)
        for rows, x in model.coder.matrices(frame):
            mean, slope = model.family.mean(model.point @ x + offset[rows])
            means[index] += weight[rows] @ mean
            slopes[index] += x @ (weight[rows] * slope)
    return _MeanSums(means, slopes, float(weight.sum()))


def _scored(
    scorer: Callable[[Cases], ScoredBlock],
    model: MeanModel,
    settings: pl.Series,
    means: Floats,
    cases: Cases,
) -> ScoredBlock:
    block, weight, n_subjects = scorer(cases), _weight(cases), len(cases.block.subjects)

    def by_subject(values: Floats) -> Floats:
        return np.bincount(cases.block.timeline.subject, values, n_subjects).astype(np.float64)

    own = np.zeros((n_subjects, len(model.point))) if block.added is None else block.added
    scores = [
        by_subject(weight * (model.mean(frame) - mean))
        for frame, mean in zip(_frames(cases, settings), means, strict=True)
    ]
    return replace(block, added=np.column_stack([own, *scores]), weight=by_subject(weight))
