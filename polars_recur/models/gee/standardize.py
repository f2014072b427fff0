"""Marginal means: the mean fitted outcome, had every row had one value of a covariate.

    mₐ = Σ w·μ(x with a) / Σ w

The means are estimated with the coefficients, so their errors allow for the sampling of the other
covariates as well (Sjölander, 2016).
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import polars as pl

from polars_recur.design.pooled import Cases, offsets
from polars_recur.models.fit import tidy_table
from polars_recur.models.gee.covariance import GeeCovariance, ScoredBlock
from polars_recur.models.gee.model import GeeModel
from polars_recur.models.gee.predictions import MeanModel
from polars_recur.solvers.arrays import Floats, Sums
from polars_recur.solvers.gee.equations import Equations
from polars_recur.solvers.variance import degrees_of_freedom
from polars_recur.values import shown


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
    first, *others = shown_labels = [shown(label) for label in labels]
    table = tidy_table(
        [
            *(f"{settings.name} = {label}" for label in shown_labels),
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
        by_subject(weight * (model.family.mean(model.eta(frame))[0] - mean))
        for frame, mean in zip(_frames(cases, settings), means, strict=True)
    ]
    return replace(block, added=np.column_stack([own, *scores]), weight=by_subject(weight))
