"""Backward elimination, for any model that can test a whole term."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Generic, TypeVar

import polars as pl

from polars_recur.errors import RecurError, check_number, suggestion
from polars_recur.formula.terms import Formula, Term
from polars_recur.models.fit import Fit, origin_of, with_origin
from polars_recur.models.origin import written
from polars_recur.solvers.inference import Wald

F = TypeVar("F", bound=Fit)

_PATH = {
    "step": pl.Int64,
    "term": pl.String,
    "statistic": pl.Float64,
    "df": pl.Int64,
    "p_value": pl.Float64,
}


@dataclass(frozen=True)
class Elimination(Generic[F]):
    """The final `fit`, its `formula`, and the `path`: each dropped term with its Wald test.

    Every step uses the rows of the first fit. The final p-values ignore the selection.

    Examples
    --------
    >>> panel = pr.Panel(pr.simulate.trial(500, dropout="none"))
    >>> chosen = panel.gee("y ~ treated + time").eliminate()
    >>> chosen.formula, chosen.path["term"].to_list()
    ('y ~ treated', ['time'])
    """

    fit: F
    formula: str
    path: pl.DataFrame


def backward(
    fit: F,
    formula: Formula,
    *,
    test: Callable[[F, Term], Wald],
    refit: Callable[[F, Formula], F],
    alpha: float,
    keep: str | Sequence[str],
    se: str | None = None,
) -> Elimination[F]:
    """Drop the term with the largest p-value until all are at most `alpha`."""
    check_number("alpha", alpha, least=0, most=1)
    kept = [keep] if isinstance(keep, str) else keep
    names = [term.name for term in formula.terms]
    for name in kept:
        if name not in names:
            raise RecurError(f"the formula has no term `{name}`; {suggestion(name, names)}")

    origin = origin_of(fit).then(
        written("eliminate", alpha=alpha, keep=keep or None, se=se) + ".fit",
        f"Terms were chosen from {formula.text} by backward elimination, with Wald tests at the "
        f"{alpha:g} level; intervals and p-values do not allow for that.",
    )
    path: list[tuple[int, str, float, int, float]] = []
    while True:
        tests = {term: test(fit, term) for term in _removable(formula) if term.name not in kept}
        # A term that cannot be tested is no evidence of no effect, so it stays.
        weak = {t: wald for t, wald in tests.items() if not math.isnan(wald.p_value)}
        term = max(weak, key=lambda each: weak[each].p_value, default=None)
        if term is None or weak[term].p_value <= alpha:
            return Elimination(fit, formula.text, pl.DataFrame(path, _PATH, orient="row"))
        wald = weak[term]
        path.append((len(path) + 1, term.name, wald.statistic, wald.df, wald.p_value))
        formula = formula.without(term)
        fit = with_origin(refit(fit, formula), origin)


def _removable(formula: Formula) -> list[Term]:
    """Neither the intercept, nor the only term, nor a term within an interaction that remains."""
    sets = [set(term.factors) for term in formula.terms]
    return [
        term
        for term, own in zip(formula.terms, sets, strict=True)
        if own and len(sets) > 1 and not any(own < other for other in sets)
    ]
