"""Choose how much history a rate should remember."""

from collections.abc import Iterable
from dataclasses import replace
from itertools import product
from typing import Literal

import polars as pl

from polars_recur.docstrings import documented
from polars_recur.engine.recipe import Recipe
from polars_recur.errors import RecurError, check_choice
from polars_recur.formula.terms import parse
from polars_recur.models.additive.api import additive
from polars_recur.models.logistic.api import logistic
from polars_recur.options import option
from polars_recur.verbs.window import Window


@documented
def compare_windows(
    recipe: Recipe,
    formula: str,
    *,
    recent: int | Iterable[int],
    decay: float | Iterable[float],
    model: Literal["additive", "logistic"] = "additive",
    at_risk: str | None = None,
    weights: str | None = None,
    t0: int = 10,
) -> pl.DataFrame:
    """Refit with each pair of `recent` and `decay`, and give `test_fit` for each.

    The pair goes to every `rate` and `count` verb whose column is in the formula. Choices whose
    statistics are near 0 remember enough.

    Parameters
    ----------
    recent
        One value for that option, or several.
    decay
        Likewise.
    model
        `"additive"` or `"logistic"`.

    Returns
    -------
    DataFrame
        `recent, decay, test, statistic, p_value`.

    Examples
    --------
    >>> panel = pr.Panel(pr.simulate.cohort(300, 100, seed=1), id="child", time="day").rate("ill")
    >>> panel.compare_windows("ill ~ dynamic(ill_rate)", recent=[7, 30], decay=0.1).columns
    ['recent', 'decay', 'test', 'statistic', 'p_value']
    """
    check_choice("model", model, ("additive", "logistic"))
    covariates = parse(formula, allow=("dynamic", "const")).covariates
    windows = {
        index: verb
        for index, verb in enumerate(recipe.verbs)
        if isinstance(verb, Window) and verb.name in covariates
    }
    if not windows:
        raise RecurError(
            f"no column in {formula!r} comes from this panel's `rate` or `count`; add that verb"
        )
    recents = list(recent) if isinstance(recent, Iterable) else [recent]
    decays = list(decay) if isinstance(decay, Iterable) else [decay]
    if not (recents and decays):
        raise RecurError(
            option("recent") + " and " + option("decay") + " each need at least one value"
        )

    tables = []
    for full, fading in product(recents, decays):
        verbs = list(recipe.verbs)
        for index, verb in windows.items():
            verbs[index] = replace(verb, recent=full, decay=fading)
        changed, fit = (
            replace(recipe, verbs=tuple(verbs)),
            additive if model == "additive" else logistic,
        )
        tests = fit(changed, formula, at_risk=at_risk, weights=weights).test_fit(t0)
        choice = {"recent": pl.lit(full, pl.Int64), "decay": pl.lit(fading, pl.Float64)}
        tables.append(tests.with_columns(**choice).select(*choice, *tests.columns))
    return pl.concat(tables)
