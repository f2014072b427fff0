"""What the models' descriptions share: coefficients from a coding, and a sample from a study."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any

from polars_recur.charts.description import Coefficient, Description, Method, Sample, Variable
from polars_recur.clock.axis import Axis
from polars_recur.design.coding import Coding, Column
from polars_recur.design.study import Study
from polars_recur.formula.bases import LagSpline
from polars_recur.formula.factors import Factor
from polars_recur.formula.levels import reference
from polars_recur.values import shown

# A function of one bare column, with or without further arguments.
_OF_A_COLUMN = re.compile(r"(log|sqrt|exp|spline|season)\(`?(.+?)`?(\)|, .*)")
_CALENDAR = ("hour", "day", "week", "month", "year")


def described(title: str, coding: Coding, sample: Sample, **rest: Any) -> Description:
    """A model of one formula."""
    outcome = coding.formula.outcome
    found = Description(title, coefficients_of(coding), sample, variables_of(coding), **rest)
    return replace(found, outcome=None if outcome is None else outcome.name)


def variables_of(coding: Coding) -> dict[str, Variable]:
    return {factor.name: _variable(factor, coding) for factor in coding.formula.factors}


def _variable(factor: Factor, coding: Coding) -> Variable:
    if (levels := coding.levels.get(factor.name)) is not None:
        left_out = shown(reference(factor, list(levels)))
        return Variable(factor.name, factor.columns[0], None, tuple(map(shown, levels)), left_out)
    if factor.arithmetic is None:
        return Variable(factor.name, factor.name)
    width = 0 if factor.basis is None else len(factor.expanded())
    if isinstance(lags := factor.basis, LagSpline):
        form = f"spline over lags {lags.first} to {lags.last}"
        return Variable(factor.name, lags.column, form, width=width)
    call, knots = _OF_A_COLUMN.fullmatch(factor.name), coding.formula.knots.get(factor.name) or ()
    if call is None or (call[2],) != factor.columns:
        return Variable(factor.name, width=width, knots=knots)
    return Variable(factor.name, call[2], call[1], width=width, knots=knots)


def coefficients_of(coding: Coding, equation: str | None = None) -> tuple[Coefficient, ...]:
    constant = coding.constant
    return tuple(
        Coefficient(
            column.name,
            column.term.name,
            _parts(column),
            "baseline" if position in constant else "effect",
            "const" if column.term.const else None if column.term.dynamic is None else "dynamic",
            equation,
        )
        for position, column in enumerate(coding.columns)
    )


def _parts(column: Column) -> tuple[tuple[str, str | None], ...]:
    """A curve's columns each have a name of their own, and stand here for the whole curve."""
    whole = {each.name: factor.name for factor in column.term.factors for each in factor.expanded()}
    return tuple(
        (whole[factor.name], None if level is None else shown(level))
        for factor, level in column.parts
    )


def sample_of(study: Study, **rest: Any) -> Sample:
    tally = study.tally
    columns = ", ".join(sorted(tally.nulls))
    left_out = {
        "with a repeated subject and time": tally.n_repeats,
        "with no observed outcome": tally.n_unobserved,
        "not at risk": tally.n_not_at_risk,
        f"with a missing value of {columns}": tally.n_incomplete,
        "with weight 0": tally.n_weightless,
    }
    return Sample(
        int(tally.n_subjects),
        int(tally.n_rows),
        int(tally.n_units),
        study.keys.cluster,
        left_out={reason: int(n) for reason, n in left_out.items() if n},
        **rest,
    )


def time_unit(axis: Axis) -> str | None:
    """What 1 on the axis is. Bare numbers have a unit only if their column is named for one."""
    if axis.unit != "unit":
        return axis.unit
    name = axis.name.lower().removesuffix("s")
    return name if name in _CALENDAR else None


def method_of(
    sentences: Iterable[str | None],
    kinds: Sequence[str],
    cluster: str | None,
    *,
    notes: Iterable[str | None] = (),
    **own: str,
) -> Method:
    """`own` has the model's sentences for those `kinds` of standard error that are not shared."""
    unit = "subjects" if cluster is None else f"clusters ({cluster})"
    shared = {
        "model": "Standard errors were model-based.",
        "robust": f"Standard errors were robust (sandwich), with {unit} as the independent units.",
        "jackknife": f"Standard errors were from a one-step jackknife over {unit} (Mancl and "
        "DeRouen, 2001), with t on one degree of freedom fewer than their number.",
    }
    errors = {kind: own.get(kind) or shared[kind] for kind in kinds}
    return Method(tuple(filter(None, sentences)), errors, tuple(filter(None, notes)))


def of_rows(study: Study) -> list[str | None]:
    """The sentences on `at_risk` and `weights`."""
    at_risk, weights = study.selection.at_risk, study.selection.weights
    return [
        at_risk and f"Only time at risk, as marked by {at_risk}, was counted.",
        weights and f"Observations were weighted by {weights}.",
    ]


def in_words(items: Iterable[str]) -> str:
    """`a, b and c`."""
    *others, last = items
    return f"{', '.join(others)} and {last}" if others else last
