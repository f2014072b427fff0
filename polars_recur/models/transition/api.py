"""The function that users call."""

from collections.abc import Mapping
from dataclasses import replace
from typing import get_args

from polars_recur.docstrings import documented
from polars_recur.engine.follow_up import End
from polars_recur.engine.recipe import Recipe
from polars_recur.errors import RecurError, check_choice, check_number, check_whole
from polars_recur.formula.terms import parse
from polars_recur.models.origin import recorded
from polars_recur.models.transition.eta import fixed_etas
from polars_recur.models.transition.prepare import prepare
from polars_recur.models.transition.reading import LastRun, TransitionOptions
from polars_recur.models.transition.result import TransitionFit
from polars_recur.options import option


@recorded
@documented
def transition(
    recipe: Recipe,
    formula: str,
    *,
    missing: str | None = None,
    order: int = 1,
    status: str | None = None,
    eta: float | Mapping[str, float] | None = None,
    end: End = None,
    last_run: LastRun = "either",
    max_iterations: int = 200,
    memory_gb: float = 4.0,
) -> TransitionFit:
    """Fit a Markov logistic model of events, jointly with why visits are missed.

    The probabilities to `miss` a visit, to `dropout` and to `return` depend on the current outcome,
    seen or not. Its coefficient is η, and η = 0 makes missingness ignorable.

    Parameters
    ----------
    missing
        The other terms of those three models. By default they are the formula's.
    order
        How many earlier outcomes the event model has as terms, from 1 to 4.
    status
        A column of observed, missed and dropout.
    eta
        A number at which to fix all three η, or some of them, as in `{"dropout": 0}`.
    last_run
        Without `status`, a subject who is last seen before `end` has either dropped out or missed
        every visit since, and the likelihood sums over both. `"dropout"` takes all for dropouts.

    Returns
    -------
    TransitionFit
        Its `tidy()` has all four models.

    References
    ----------
    Albert (2000).

    Examples
    --------
    >>> visits = pr.simulate.transitions(500, 20)
    >>> fit = visits.recur.transition("y ~ treated + x", status="status")
    >>> fit.tidy().filter(model="miss")["term"].to_list()
    ['Intercept', 'treated', 'x', 'y']
    """
    check_whole("order", order, least=1)
    check_choice("order", order, range(1, 5))
    check_whole("max_iterations", max_iterations, least=1)
    check_number("memory_gb", memory_gb, least=0)
    if status is not None and end is not None:
        raise RecurError(
            option("status") + " already says where each follow-up ends; leave out " + option("end")
        )
    check_choice("last_run", last_run, get_args(LastRun))
    if status is not None and last_run != "either":
        raise RecurError(
            option("status") + " already says who dropped out; leave out " + option("last_run")
        )
    fixed = fixed_etas(eta)

    event = parse(formula)
    assert event.outcome is not None
    of_missing = replace(event, outcome=None) if missing is None else parse(missing, outcome=False)
    options = TransitionOptions(
        event,
        of_missing,
        event.outcome.name,
        int(order),
        status,
        end,
        last_run,
        max_iterations,
        memory_gb,
    )
    for name in options.lags:
        if name in event.covariates:
            raise RecurError(
                f"the model adds `{name}` itself, also where it was not observed; remove it from "
                "the formula, and choose the number of lags with " + option("order", ...)
            )
    if set(event.outcome.columns) & set(options.covariates):
        raise RecurError(
            f"the outcome `{options.outcome}` cannot be a covariate, and the models of missingness "
            "add it themselves; remove it from the terms"
        )
    return TransitionFit(prepare(recipe, options), fixed)
