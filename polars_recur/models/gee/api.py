"""From a recipe and options to the cases of a GEE."""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from operator import itemgetter
from typing import Literal, get_args

import numpy as np
import polars as pl

from polars_recur import values
from polars_recur.design.pooled import Cases
from polars_recur.design.study import Selection, Study, blocks_for_fit, check_terms
from polars_recur.engine.block import Block
from polars_recur.engine.follow_up import End, check_end, end_columns
from polars_recur.engine.recipe import Recipe
from polars_recur.engine.stores import Blocks
from polars_recur.errors import (
    DataError,
    FitError,
    RecurError,
    check_choice,
    check_columns,
    check_whole,
    plural,
)
from polars_recur.formula.factors import Factor
from polars_recur.formula.terms import Formula, Term, parse
from polars_recur.models.dropout.verb import Ipw, remembering
from polars_recur.models.gee.cases import PlannedVisits, used_steps
from polars_recur.models.gee.cautions import feedback_cautions
from polars_recur.models.gee.model import Corr, FamilyName, GeeModel
from polars_recur.models.gee.result import GeeFit

Which = Literal["available", "complete"]


def gee(
    recipe: Recipe,
    formula: str,
    *,
    family: FamilyName = "binomial",
    corr: Corr = "independence",
    weights: str | None = None,
    cases: Which = "available",
    at_risk: str | None = None,
    offset: str | None = None,
    end: End = None,
    max_iterations: int = 100,
) -> GeeFit:
    """Fit a marginal model by generalised estimating equations, with robust errors.

    The link is the logit, log or identity for a binomial, poisson or gaussian `family`. The
    working correlation `corr` is independence, exchangeable or ar1, which counts steps and not
    rows. `offset` names a column that is added to the linear predictor, and `at_risk` a binary
    column of the rows to use. `cases="complete"` keeps only the subjects who miss no visit.

    `weights` names a column. If the panel's own logistic `ipw` verb made it, the errors allow for
    its estimation. A weighted working correlation covers all planned visits, up to `end` (by
    default that of the `ipw` verb, or the last time at which anyone is observed).

    >>> panel = pr.Panel(pr.simulate.trial(500)).ipw("y", "~ y")
    >>> fit = panel.gee("y ~ treated", corr="exchangeable", weights="ipw")
    >>> fit.odds_ratios()["term"].to_list(), round(fit.correlation, 1)
    (['Intercept', 'treated'], 0.5)
    """
    check_choice("family", family, get_args(FamilyName))
    check_choice("corr", corr, get_args(Corr))
    check_choice("cases", cases, get_args(Which))
    check_whole("max_iterations", max_iterations, least=1)
    asked = parse(formula)
    read = {"binomial": values.binary, "poisson": _counts, "gaussian": values.numeric}[family]
    selection = Selection(_with_offset(asked, offset, recipe.schema), at_risk, weights, read)
    columns = [*selection.columns, *end_columns(end)]
    check_columns(columns, recipe.schema)
    check_terms(recipe, asked)
    check_end(recipe.empty, end)
    recipe, ipw = remembering(recipe, weights)
    if ipw is not None:
        _refuse_conflicts(ipw, corr, cases, end)

    blocks = blocks_for_fit(recipe, columns)
    pads = weights is not None and corr != "independence"
    blocks = blocks.hold() if pads or cases == "complete" else blocks
    study = Study.of_blocks(blocks, recipe.schema, selection)
    facts, cautions = {}, list[str]()
    if cases == "complete":
        n_available = study.tally.n_subjects
        study = _of_complete_cases(blocks, recipe.schema, _plan(study, end))
        facts["Cases"] = f"complete, leaving out {n_available - study.tally.n_subjects:,} subjects"
    rows = study.used_rows.map(Cases.of)
    if pads and cases == "available":
        rows, cautions = _planned_visits(blocks, study, _plan(study, end))
    if offset is not None:
        rows = rows.map(partial(_offset_by, offset))
    if corr != "independence":
        assert asked.outcome is not None
        used = [*selection.formula.covariates, *filter(None, [at_risk])]
        cautions += feedback_cautions(recipe, asked.outcome.columns, used)
    study = study.with_formula(asked)
    return GeeFit(GeeModel(study, rows, family, corr, offset, ipw, max_iterations, facts, cautions))


def _counts(column: pl.Series) -> pl.Series:
    counts = values.numeric(column)
    if (counts < 0).any():
        raise DataError(
            f"a Poisson outcome cannot be negative, but `{column.name}` has {counts.min()!s}; set "
            "it to null if it is a code for missing"
        )
    return counts


def _with_offset(formula: Formula, offset: str | None, schema: pl.Schema) -> Formula:
    """As a term for the time being, so that its nulls are treated like a covariate's."""
    if offset is None:
        return formula
    check_columns([offset], schema)
    if not schema[offset].is_numeric():
        raise DataError(f"an offset must be a number, but `{offset}` is {schema[offset]}; cast it")
    term = Term((Factor(f"offset({offset})", (offset,), pl.col(offset)),))
    return replace(formula, terms=(*formula.terms, term))


def _offset_by(offset: str, cases: Cases) -> Cases:
    if cases.block.frame[offset].cast(pl.Float64).is_infinite().any():
        raise DataError(
            f"an offset must be finite, but `{offset}` is not, as when it is the log of 0; set it "
            "to null to leave those rows out"
        )
    return replace(cases, offset=offset)


def _refuse_conflicts(ipw: Ipw, corr: Corr, cases: Which, end: End) -> None:
    if cases == "complete":
        raise RecurError(
            f"the weights `{ipw.name}` are for all observed rows, and wrong for complete cases; "
            'remove either `weights` or cases="complete"'
        )
    if end is not None and end != ipw.end:
        raise RecurError(f"the weights `{ipw.name}` have their own `end`; give it to `ipw` alone")
    if ipw.entry is not None and corr != "independence":
        raise RecurError(
            "with weights for late entry a working correlation would need the covariates before "
            'entry; use corr="independence"'
        )


def _plan(study: Study, end: End) -> PlannedVisits:
    steps = np.unique(np.concatenate(list(study.used_rows.each(used_steps))))
    return PlannedVisits(study.selection, steps.astype(np.int64), end)


def _of_complete_cases(blocks: Blocks[Block], schema: pl.Schema, plan: PlannedVisits) -> Study:
    complete = blocks.map(plan.complete).hold()
    if complete.sum(_height) == 0:
        raise FitError(
            f"no subject is observed at all {plural(len(plan.steps), 'visit')}, so there are no "
            'complete cases; use cases="available"'
        )
    return Study.of_blocks(complete, schema, plan.selection)


def _height(block: Block) -> int:
    return block.frame.height


def _planned_visits(
    blocks: Blocks[Block], study: Study, plan: PlannedVisits
) -> tuple[Blocks[Cases], list[str]]:
    padded = blocks.map(partial(plan.padded, study.coding)).hold()
    carried = padded.sum(itemgetter(1))
    time = study.clock.name
    cautions = [
        f"`{name}` changes within subjects, and its last value was carried forward to "
        f"{plural(n, 'planned visit')}, which can bias a weighted fit; if it is computed from "
        f"time, compute it in the formula, as in I({time} ** 2); otherwise give its values on rows "
        'with a null outcome (`grid` adds such rows), or use corr="independence"'
        for name, n in sorted(carried.n_values.items())
        if n and carried.n_changes[name]
    ]
    return padded.map(itemgetter(0)), cautions
