"""`proportional`, as users call it."""

from collections.abc import Sequence
from dataclasses import replace
from typing import get_args

from polars_recur.design.study import Study
from polars_recur.docstrings import documented
from polars_recur.engine.recipe import Recipe
from polars_recur.errors import RecurError, check_choice, check_columns
from polars_recur.formula.terms import Term, parse
from polars_recur.io.reshape.checks import column_list
from polars_recur.models.origin import recorded
from polars_recur.models.proportional.cautions import of_recipe
from polars_recur.models.proportional.result import ProportionalFit
from polars_recur.models.proportional.selection import RateClock, RateSelection, TieRule
from polars_recur.options import option
from polars_recur.values import counts


@recorded
@documented
def proportional(
    recipe: Recipe,
    formula: str,
    *,
    strata: str | Sequence[str] | None = None,
    clock: RateClock = "total",
    ties: TieRule = "efron",
    at_risk: str | None = None,
    weights: str | None = None,
    terminal: str | None = None,
) -> ProportionalFit:
    """Rate ratios for recurrent events: the Andersen–Gill model, with robust (LWYY) errors.

    The rate at time t is a free baseline times exp(x'β). The outcome is 0/1, or a count of events.

    Parameters
    ----------
    strata
        Columns whose values each have a baseline of their own. With the count of earlier events
        this is the model of Prentice, Williams and Peterson (PWP).
    clock
        `"gap"` counts time from the subject's last event, or else from its entry.
    ties
        For events at the same time. Counts above 1 always take `"breslow"`.
    at_risk
        A binary column; rows where it is 0 are left out.
    weights
        A column of weights, such as that of `ipw`.
    terminal
        A binary column that is 1 where a row ends in death. The ratios are then of mean counts
        of events, which the dead no longer add to (Ghosh and Lin, 2002).

    Returns
    -------
    ProportionalFit
        It has `rate_ratios()`, `baseline()` and `test_proportional()`.

    References
    ----------
    Andersen and Gill (1982); Lin, Wei, Yang and Ying (2000); Prentice, Williams and Peterson
    (1981).

    Examples
    --------
    >>> days = pr.Panel(pr.simulate.cohort(200, 100), id="child", time="day").episodes("ill")
    >>> fit = days.proportional("ill_onset ~ male + dens", at_risk="ill_at_risk")
    >>> fit.rate_ratios().columns
    ['term', 'rate_ratio', 'conf_low', 'conf_high', 'p_value']
    """
    check_choice("clock", clock, get_args(RateClock))
    check_choice("ties", ties, get_args(TieRule))
    if terminal is not None and clock == "gap":
        raise RecurError(
            option("terminal") + " models the mean count since entry, which has no gap time; "
            "leave out " + option("clock", "gap")
        )
    parsed = parse(formula)
    if Term(()) not in parsed.terms:  # the baseline stands for an intercept in any case
        parsed = replace(parsed, terms=(Term(()), *parsed.terms))
    names = column_list("strata", strata) if strata else []
    check_columns(names, recipe.schema)
    selection = RateSelection(
        parsed,
        at_risk,
        weights,
        counts,
        strata=tuple(dict.fromkeys(names)),
        clock=clock,
        ties=ties,
        terminal=terminal,
    )
    if parsed.outcome is not None and parsed.outcome.name == terminal:
        raise RecurError(
            f"`{terminal}` is both the outcome and " + option("terminal") + "; for the hazard of "
            "death itself, leave the option out"
        )
    return ProportionalFit(Study.of(recipe, selection), of_recipe(recipe, selection))
