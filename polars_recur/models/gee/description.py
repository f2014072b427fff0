"""A GEE in words."""

from collections.abc import Sequence
from dataclasses import replace

from polars_recur.charts.description import Description
from polars_recur.models.gee.families import Link
from polars_recur.models.gee.model import GeeModel
from polars_recur.models.presentation import described, method_of, of_rows, sample_of

_FAMILIES = {"binomial": "binomial", "poisson": "Poisson", "gaussian": "Gaussian"}
_CORRELATIONS = {
    "independence": "an independence",
    "exchangeable": "an exchangeable",
    "ar1": "a first-order autoregressive",
    "unstructured": "an unstructured",
}


def ratio_of(link: Link) -> str | None:
    """What the exponential of a coefficient is."""
    return link.ratio or {"cloglog": "hazard_ratio", "log": "mean_ratio"}.get(link.name)


def describe(model: GeeModel, kinds: Sequence[str], *, corrected: bool) -> Description:
    study, link = model.study, model.link
    sentences = [
        "We fitted a marginal model by generalised estimating equations (Liang and Zeger, 1986), "
        f"with the {_FAMILIES[link.family]} family, the {link.name} link "
        f"and {_CORRELATIONS[model.corr]} working correlation within subjects.",
        model.offset and f"The offset was {model.offset}.",
        "Only subjects who were observed at every visit were included."
        if "Cases" in model.facts
        else None,
        *of_rows(study),
        None
        if model.augmentation is None
        else "The equations were augmented by a linear model of the outcome at each visit "
        f"({model.facts['Augmented'].removesuffix(' (a linear model at each visit)')}), which "
        "makes the estimates doubly robust (Bang and Robins, 2005).",
    ]
    method = method_of(sentences, kinds, study.keys.cluster)
    if study.selection.weights is not None:
        allowance = " They took the weights as known."
        if model.augmentation is not None:
            allowance = " They allowed for the estimation of the outcome model."
        elif corrected:
            allowance = " They allowed for the estimation of the weights."
        method = replace(
            method, errors={**method.errors, "robust": method.errors["robust"] + allowance}
        )
    is_binary = link.family == "binomial"
    sample = sample_of(study, n_events=int(study.tally.n_events) if is_binary else None)
    title = "Generalised estimating equations"
    return described(
        title, study.coding, sample, scale=link.axis, ratio=ratio_of(link), method=method
    )
