"""An interval-censored model in words."""

from collections.abc import Sequence

from polars_recur.charts.description import Description, Sample
from polars_recur.models.interval.pooled import PooledVisits
from polars_recur.models.presentation import described, in_words, method_of


def describe(
    pooled: PooledVisits, kinds: Sequence[str], n_clusters: int, ridge: float
) -> Description:
    sample = Sample(
        pooled.counts.n_subjects,
        pooled.followed.n_attended,
        n_clusters,
        pooled.keys.cluster,
        pooled.followed.n_events,
        left_out=dict(pooled.followed.rows_left_out),
        subjects_left_out=dict(pooled.followed.subjects_left_out),
    )
    imputed = [
        f"{name} ({method})" for name, method in pooled.imputation["column", "method"].rows()
    ]
    sentences = [
        "We fitted a pooled logistic model for the first event by maximum likelihood, with events "
        "that were found after missed visits taken as interval-censored (Daneshi and Kim, 2021).",
        f"Covariates that were not measured were imputed for {in_words(imputed)}."
        if imputed
        else None,
        "The likelihood was integrated over their noise, under a linear mixed growth model (Laird "
        "and Ware, 1982)."
        if pooled.growth is not None
        else None,
        f"The standardised coefficients had a ridge penalty of {ridge:g}." if ridge else None,
    ]
    of_model = "Standard errors were from the observed information (Louis, 1982)."
    return described(
        "Interval-censored pooled logistic model",
        pooled.coding,
        sample,
        scale="Log odds ratio",
        ratio="odds_ratio",
        method=method_of(sentences, kinds, sample.cluster, model=of_model),
    )
