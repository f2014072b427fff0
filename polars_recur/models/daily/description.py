"""The additive and logistic models in words."""

from collections.abc import Sequence

from polars_recur.charts.description import Description, Sample
from polars_recur.clock.axis import Axis
from polars_recur.errors import plural
from polars_recur.models.daily.days import DayAccount
from polars_recur.models.presentation import (
    described,
    in_words,
    method_of,
    of_rows,
    sample_of,
    time_unit,
)


def describe_additive(days: DayAccount, kinds: Sequence[str], singular: str) -> Description:
    study, step = days.daily.study, days.daily.time_unit
    constant = [term.name for term in study.coding.formula.terms if term.const]
    partly = int((days.fitted & ~days.estimated.all(1)).sum()) if singular == "drop" else 0
    sentences = [
        f"We fitted an additive model for the probability of an event in each {step} by least "
        "squares, and added up the coefficients over time (Aalen, 1989; Borgan et al., 2007).",
        f"The effect of {in_words(constant)} was the same in every {step}." if constant else None,
        f"In {plural(partly, step)}, terms that could not be estimated were dropped."
        if partly
        else None,
        *_shared(days),
    ]
    note = (
        f"A cumulative coefficient is the excess number of events in a subject at risk in all "
        f"{plural(int(days.fitted.sum()), f'fitted {step}')}."
    )
    method = method_of(
        sentences,
        kinds,
        study.keys.cluster,
        notes=[note],
        model="Standard errors were model-based, from the martingale variance.",
        conditional="Standard errors were robust, conditional on the dynamic covariates.",
    )
    scale = "Cumulative coefficient"
    return described("Additive model", study.coding, _sample(days), scale=scale, method=method)


def describe_logistic(days: DayAccount, kinds: Sequence[str], *, firth: bool) -> Description:
    study, step = days.daily.study, days.daily.time_unit
    sentences = [
        f"We fitted a logistic regression in each {step} (Borgan et al., 2007), and averaged the "
        "log odds ratios over time, weighted by their precision.",
        f"Each {step}'s own likelihood was penalised (Firth, 1993)." if firth else None,
        *_shared(days),
    ]
    return described(
        f"Logistic model, one fit for each {step}",
        study.coding,
        _sample(days),
        scale="Log odds ratio",
        ratio="odds_ratio",
        method=method_of(
            sentences,
            kinds,
            study.keys.cluster,
            notes=[f"Odds ratios are averages over the {step}s, weighted by precision."],
            model="Standard errors were model-based, and took all observations as independent.",
        ),
    )


def _shared(days: DayAccount) -> list[str | None]:
    study, totals = days.daily.study, days.totals()
    dynamic = [term.name for term in study.coding.formula.terms if term.dynamic is not None]
    skipped = totals["n_times_skipped"]
    return [
        f"As dynamic covariates we used the residuals of {in_words(dynamic)} on the other terms, "
        "whose coefficients are therefore total effects (Fosen et al., 2006)."
        if dynamic
        else None,
        f"We skipped {plural(skipped, days.daily.time_unit)} in which the model could not be "
        f"fitted, with {plural(int(days.sums.n_events[~days.fitted].sum()), 'event')}."
        if skipped
        else None,
        *of_rows(study),
    ]


def _sample(days: DayAccount) -> Sample:
    study = days.daily.study
    axis = Axis.of_panel(study.clock)
    return sample_of(
        study,
        n_events=days.totals()["n_events"],
        person_time=float(study.tally.n_rows * (axis.of_steps(1) - axis.of_steps(0))),
        time_unit=time_unit(axis),
    )
