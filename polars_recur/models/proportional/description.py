"""A proportional rates model in words."""

from collections.abc import Sequence
from dataclasses import replace

from polars_recur.charts.description import Description
from polars_recur.design.selection import UsedRows
from polars_recur.design.spells import Spells, axis_of
from polars_recur.models.presentation import (
    described,
    in_words,
    method_of,
    of_rows,
    sample_of,
    time_unit,
)
from polars_recur.models.proportional.design import RateDesign


def describe(design: RateDesign, kinds: Sequence[str], n_events: int) -> Description:
    study, selection = design.study, design.selection
    title, note = "Proportional rates", None
    opening = (
        "We fitted a proportional rates model for recurrent events, with an unspecified baseline "
        "rate (Andersen and Gill, 1982; Lin, Wei, Yang and Ying, 2000)."
    )
    if selection.terminal is not None:
        title = "Proportional means (Ghosh–Lin)"
        opening = (
            "We fitted a proportional means model for recurrent events, with "
            f"{selection.terminal} as a terminal event after which none can occur, and inverse "
            "probability of censoring weights (Ghosh and Lin, 2002). Censoring was taken as "
            "independent of the covariates."
        )
        note = "The ratios are of mean counts, which earlier death also lowers."
    sentences = [
        opening,
        f"The baseline was stratified by {in_words(selection.strata)}."
        if selection.strata
        else None,
        "Time was counted from the previous event, or from entry (gap time; Prentice, Williams "
        "and Peterson, 1981)."
        if selection.clock == "gap"
        else None,
        "Ties were handled by the method of Breslow (1974)."
        if design.has_counts or selection.ties == "breslow"
        else "Ties were handled by the method of Efron (1977).",
        *of_rows(study),
    ]
    of_model = (
        "Standard errors were from the partial likelihood, which takes a subject's events as "
        "independent given the covariates."
    )
    method = method_of(sentences, kinds, study.keys.cluster, notes=[note], model=of_model)
    times, units = zip(*study.used_rows.each(_time_at_risk), strict=True)
    sample = sample_of(study, n_events=n_events, person_time=sum(times), time_unit=units[0])
    whole = described(
        title, study.coding, sample, scale="Log rate ratio", ratio="rate_ratio", method=method
    )
    return replace(whole, coefficients=whole.coefficients[1:])  # the baseline has no coefficient


def _time_at_risk(used: UsedRows) -> tuple[float, str | None]:
    return float(Spells.of(used.block).length.sum()), time_unit(axis_of(used.block))
