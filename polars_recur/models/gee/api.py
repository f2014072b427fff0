"""From a recipe and options to the cases of a GEE."""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from operator import itemgetter
from typing import Literal, get_args

import polars as pl

from polars_recur.design.pooled import Cases
from polars_recur.design.selection import Selection
from polars_recur.design.study import Study, blocks_for_fit, check_terms
from polars_recur.docstrings import documented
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
from polars_recur.models.gee.augmented import check_weights, with_augmented_outcomes
from polars_recur.models.gee.cases import PlannedVisits, used_steps
from polars_recur.models.gee.cautions import carried_cautions, feedback_cautions
from polars_recur.models.gee.families import FamilyName, Link, LinkName
from polars_recur.models.gee.model import Corr, GeeModel
from polars_recur.models.gee.result import GeeFit
from polars_recur.models.origin import recorded
from polars_recur.options import option
from polars_recur.solvers.gee.correlation import Autoregressive, Correlation, Exchangeable
from polars_recur.solvers.gee.unstructured import MOST_TIMES, Unstructured
from polars_recur.verbs.lineage import lineage

Which = Literal["available", "complete"]


@recorded
@documented
def gee(
    recipe: Recipe,
    formula: str,
    *,
    family: FamilyName = "binomial",
    link: LinkName | None = None,
    corr: Corr = "independence",
    weights: str | None = None,
    augment: str | None = None,
    cases: Which = "available",
    at_risk: str | None = None,
    offset: str | None = None,
    end: End = None,
    max_iterations: int = 100,
) -> GeeFit:
    """Fit a marginal model by generalised estimating equations, with robust standard errors.

    Parameters
    ----------
    family
        `"binomial"`, `"poisson"` or `"gaussian"`.
    link
        By default the logit, log or identity, in that order. A binomial fit also takes log (risk
        ratios), identity (risk differences), cloglog and probit.
    corr
        The working correlation within a subject: independence, exchangeable, ar1 (which counts
        steps and not rows) or unstructured. The standard errors are by the panel's `cluster`, if
        any.
    weights
        A column of weights. If the panel's own logistic `ipw` verb made it, the standard errors
        allow for its estimation.
    augment
        A formula that forecasts the next outcome from a row's own columns, as in `"~ y + treated"`.
        The fit is then doubly robust: right if either that model or the dropout model is.
    cases
        `"complete"` keeps only the subjects who miss no visit.
    offset
        A column that is added to the linear predictor.
    end
        The last planned visit, up to which a weighted working correlation reaches. By default that
        of the `ipw` verb, or the last time at which anyone is observed.

    Returns
    -------
    GeeFit
        Its `ratios()` are those of the link.

    References
    ----------
    Liang and Zeger (1986); Robins, Rotnitzky and Zhao (1995); Bang and Robins (2005).

    Examples
    --------
    >>> panel = pr.Panel(pr.simulate.trial(500)).ipw("y", "~ y")
    >>> fit = panel.gee("y ~ treated", corr="exchangeable", weights="ipw")
    >>> fit.odds_ratios()["term"].to_list(), round(fit.correlation, 1)
    (['Intercept', 'treated'], 0.5)
    """
    chosen = Link.of(family, link)
    check_choice("corr", corr, get_args(Corr))
    check_choice("cases", cases, get_args(Which))
    check_whole("max_iterations", max_iterations, least=1)
    asked = parse(formula)
    forecast = None if augment is None else parse(augment, outcome=False)
    with_offset = _with_offset(asked, offset, recipe.schema)
    selection = Selection(with_offset, at_risk, weights, chosen.read_outcome)
    columns = [*selection.columns, *end_columns(end), *(forecast.covariates if forecast else ())]
    check_columns(columns, recipe.schema)
    for each in filter(None, [asked, forecast]):
        check_terms(recipe, each)
    check_end(recipe.empty, end)
    ancestry = lineage(recipe)
    recipe, ipw = remembering(recipe, weights, to_augment=forecast is not None)
    if ipw is not None:
        _refuse_conflicts(ipw, corr, cases, end)
    if forecast is not None:
        check_weights(ipw)

    blocks = blocks_for_fit(recipe, columns)
    pads = weights is not None and (corr != "independence" or forecast is not None)
    blocks = blocks.hold() if pads or cases == "complete" else blocks
    study = Study.of_blocks(blocks, selection)
    facts, cautions, augmentation = {}, list[str](), None
    if cases == "complete":
        n_available = study.tally.n_subjects
        study = _of_complete_cases(blocks, PlannedVisits.of(study, end))
        facts["Cases"] = f"complete, leaving out {n_available - study.tally.n_subjects:,} subjects"
    correlation = _correlation(corr, study)
    rows = study.used_rows.map(Cases.of)
    if pads and cases == "available":
        planned = PlannedVisits.of(study, end, also=forecast.covariates if forecast else ())
        padded = blocks.map(partial(planned.padded, study.coding)).hold()
        rows = padded.map(itemgetter(0))
        cautions += carried_cautions(padded.sum(itemgetter(1)), study.clock.name, augment)
        if forecast is not None and ipw is not None:
            rows, augmentation, blind = with_augmented_outcomes(
                rows, study, forecast, planned.steps, ipw
            )
            cautions += blind
            facts["Augmented"] = f"{forecast.text.strip()} (a linear model at each visit)"
    if offset is not None:
        rows = rows.map(partial(_offset_by, offset))
    if corr != "independence" or forecast is not None:
        assert asked.outcome is not None
        used = [*selection.formula.covariates, *filter(None, [at_risk])]
        cautions += feedback_cautions(ancestry, asked.outcome.columns, used, augment)
    provenance = ancestry.provenance(selection.outcome_columns, selection.columns)
    model = GeeModel(
        replace(study.with_formula(asked), provenance=provenance),
        rows,
        chosen,
        corr,
        correlation,
        offset,
        ipw,
        augmentation,
        max_iterations,
        facts,
        cautions,
    )
    return GeeFit(model)


def _correlation(corr: Corr, study: Study) -> Correlation:
    if corr != "unstructured":
        return Autoregressive() if corr == "ar1" else Exchangeable()
    steps = used_steps(study)
    if len(steps) > MOST_TIMES:
        raise DataError(
            f"an unstructured correlation takes at most {MOST_TIMES} times, but "
            f"`{study.clock.name}` has {len(steps):,}; number the visits, or use "
            + option("corr", "ar1")
        )
    return Unstructured.of(steps)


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
            "remove either " + option("weights") + " or " + option("cases", "complete")
        )
    if end is not None and end != ipw.end:
        raise RecurError(
            f"the weights `{ipw.name}` have their own " + option("end") + "; give it to `ipw` alone"
        )
    if ipw.entry is not None and corr != "independence":
        raise RecurError(
            "with weights for late entry a working correlation would need the covariates before "
            "entry; use " + option("corr", "independence")
        )


def _of_complete_cases(blocks: Blocks[Block], planned: PlannedVisits) -> Study:
    complete = blocks.map(planned.complete).hold()
    if complete.sum(_height) == 0:
        raise FitError(
            f"no subject is observed at all {plural(len(planned.steps), 'visit')}, so there are no "
            "complete cases; use " + option("cases", "available")
        )
    return Study.of_blocks(complete, planned.selection)


def _height(block: Block) -> int:
    return block.frame.height
