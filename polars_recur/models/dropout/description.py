"""Inverse probability weights, and the models behind them, in words."""

from collections.abc import Sequence

from polars_recur.charts.description import Description
from polars_recur.design.study import Study
from polars_recur.models.presentation import described, method_of, sample_of


def describe_hazard(study: Study, kinds: Sequence[str]) -> Description:
    sentence = "We fitted a pooled logistic model for going unobserved, over the visits at risk."
    return described(
        "Logistic hazard model",
        study.coding,
        sample_of(study, n_events=int(study.tally.n_events)),
        scale="Log odds ratio",
        ratio="odds_ratio",
        method=method_of([sentence], kinds, study.keys.cluster),
    )
