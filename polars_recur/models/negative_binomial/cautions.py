"""What a reader must know before trusting a negative binomial fit."""

import numpy as np

from polars_recur.design.selection import Selection
from polars_recur.engine.recipe import Recipe
from polars_recur.errors import listing, plural
from polars_recur.models.fit import FEW_UNITS
from polars_recur.models.negative_binomial.model import FrailtyModel
from polars_recur.options import option
from polars_recur.solvers.arrays import Bools
from polars_recur.solvers.negative_binomial.search import FrailtySolution
from polars_recur.verbs.lineage import lineage

_ENOUGH_SUBJECTS = 60  # with 40, intervals cover only 92%


def cautions(model: FrailtyModel) -> list[str]:
    """Why the estimates are no ordinary result."""

    def terms(marked: Bools) -> str:
        return listing(model.study.coding.names[column] for column in np.flatnonzero(marked))

    aliased, found = model.design.aliased, []
    if not model.solution.converged:
        found.append(
            "the fit did not converge, so its numbers are not estimates and have no standard "
            "errors; look for extreme counts, weights or covariates, or simplify the formula"
        )
    if aliased.any():
        found.append(
            f"the fit leaves out {terms(aliased)}: constant, or a combination of earlier terms, "
            "whose estimates then include the effect; remove what is redundant"
        )
    if (infinite := np.isnan(model.estimate) & ~aliased).any():
        found.append(
            f"the estimate of {terms(infinite)} is infinite, as when a group has no events, and is "
            "shown as null; merge levels or remove the term"
        )
    return found


def small_study(n_subjects: int, se: str) -> list[str]:
    """For a fit without clusters. Under 40 subjects every fit says so of its robust variance."""
    if n_subjects >= _ENOUGH_SUBJECTS or (se == "robust" and n_subjects < FEW_UNITS):
        return []
    return [
        f"with {plural(n_subjects, 'subject')}, fewer than {_ENOUGH_SUBJECTS}, the dispersion and "
        "the standard errors tend to be too small; use " + option("se", "jackknife")
    ]


def notes(recipe: Recipe, selection: Selection, solution: FrailtySolution) -> list[str]:
    """The limits of an ordinary result."""
    formula, found = selection.formula, []
    assert formula.outcome is not None
    if solution.dispersion == 0:
        found.append("The counts vary no more than Poisson counts do, so this is the Poisson fit.")
    if past := lineage(recipe).from_past_of(formula.outcome.columns, formula.covariates):
        found.append(
            f"Earlier events ({listing(past)}) and the frailty explain the same differences, so "
            "each ratio is for a given history, and the dispersion is what is left over."
        )
    if selection.weights is not None:
        found.append("The standard errors take the weights as known.")
    return found
