"""A negative binomial model in words."""

from collections.abc import Sequence

from polars_recur.charts.description import Description
from polars_recur.models.negative_binomial.model import FrailtyModel
from polars_recur.models.presentation import described, method_of, of_rows, sample_of, time_unit


def describe(model: FrailtyModel, kinds: Sequence[str]) -> Description:
    study, extent = model.study, model.extent
    sentences = [
        "We fitted a negative binomial model by maximum likelihood: a Poisson process over each "
        "subject's time at risk, with a gamma frailty for the subject (Lawless, 1987).",
        f"The dispersion (the variance of the frailty) was {model.solution.dispersion:.3g}.",
        *of_rows(study),
    ]
    of_model = "Standard errors were from the expected information, at the estimated dispersion."
    return described(
        "Negative binomial model",
        study.coding,
        sample_of(
            study,
            n_events=int(extent.events),
            person_time=float(extent.time),
            time_unit=time_unit(extent.axis),
        ),
        scale="Log rate ratio",
        ratio="rate_ratio",
        method=method_of(sentences, kinds, study.keys.cluster, model=of_model),
    )
