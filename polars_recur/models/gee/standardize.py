"""Marginal means: the mean fitted outcome, had every row had one value of a covariate.

    mₐ = Σ w·μ(x with a) / Σ w

The means are estimated with the coefficients, so their standard errors allow for the sampling of
the other covariates as well (Sjölander, 2016).
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from polars_recur.design.pooled import Cases, offsets
from polars_recur.models.gee.covariance import GeeCovariance, ScoredBlock
from polars_recur.models.gee.model import GeeModel
from polars_recur.models.gee.predictions import MeanModel
from polars_recur.models.marginal.settings import Settings
from polars_recur.models.marginal.table import MarginalMeans
from polars_recur.solvers.arrays import Floats, Sums
from polars_recur.solvers.gee.equations import Equations


def marginal_means(
    model: GeeModel,
    mean_model: MeanModel,
    at: Equations,
    scorer: Callable[[Cases], ScoredBlock],
    settings: Settings,
    se: str | None,
) -> MarginalMeans:
    sums = model.cases.sum(partial(_sums, mean_model, settings))
    means, n_units = sums.means / sums.weight, model.study.tally.n_units
    below = np.hstack([-sums.slopes, sums.weight * np.eye(len(means))])
    blocks = model.cases.map(partial(_scored, scorer, mean_model, settings, means))
    covariance = GeeCovariance.of(blocks, at, n_units, below)
    to_means = np.pad(np.eye(len(means)), [(0, 0), (len(at.point), 0)])
    matrix = (covariance.jackknife if se == "jackknife" else covariance.robust)(to_means)
    return MarginalMeans(means, matrix if n_units > 1 else matrix * np.nan)


@dataclass(frozen=True)
class _MeanSums(Sums):
    means: Floats  # [k]
    slopes: Floats  # [k, p]
    weight: float


def _weight(cases: Cases) -> Floats:
    return np.ones(len(cases.outcome)) if cases.weight is None else cases.weight


def _sums(model: MeanModel, settings: Settings, cases: Cases) -> _MeanSums:
    weight = _weight(cases)
    means, slopes = np.zeros(len(settings)), np.zeros((len(settings), len(model.point)))
    for index, frame in enumerate(settings.frames(cases.block.frame)):
        offset = offsets(frame, model.offset)
        for rows, x in model.coder.matrices(frame):
            mean, slope = model.family.mean(model.point @ x + offset[rows])
            means[index] += weight[rows] @ mean
            slopes[index] += x @ (weight[rows] * slope)
    return _MeanSums(means, slopes, float(weight.sum()))


def _scored(
    scorer: Callable[[Cases], ScoredBlock],
    model: MeanModel,
    settings: Settings,
    means: Floats,
    cases: Cases,
) -> ScoredBlock:
    block, weight, n_subjects = scorer(cases), _weight(cases), len(cases.block.subjects)

    def by_subject(values: Floats) -> Floats:
        return np.bincount(cases.block.timeline.subject, values, n_subjects).astype(np.float64)

    own = np.zeros((n_subjects, len(model.point))) if block.added is None else block.added
    scores = [
        by_subject(weight * (model.family.mean(model.eta(frame))[0] - mean))
        for frame, mean in zip(settings.frames(cases.block.frame), means, strict=True)
    ]
    return replace(block, added=np.column_stack([own, *scores]), weight=by_subject(weight))
