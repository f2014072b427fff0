"""The function that users call."""

from collections.abc import Iterable, Sequence
from typing import Literal, TypeAlias, get_args

from polars_recur.docstrings import documented
from polars_recur.engine.recipe import Recipe
from polars_recur.errors import check_choice, check_number, check_whole
from polars_recur.formula.terms import parse
from polars_recur.models.interval.pooled import PooledVisits
from polars_recur.models.interval.result import IntervalFit
from polars_recur.models.origin import recorded

Covariates: TypeAlias = Literal["line", "integrate"]


@recorded
@documented
def interval_logistic(
    recipe: Recipe,
    formula: str,
    *,
    covariates: Covariates = "line",
    ordinal: str | Sequence[str] = (),
    ridge: float = 0.0,
    baseline: bool = False,
    max_iterations: int = 200,
    memory_gb: float = 4.0,
) -> IntervalFit:
    """Fit the odds of a first event at each visit, when missed visits hide its time.

    Rows are attended visits, and the outcome is 1 at the first visit at which the event is known.

    Parameters
    ----------
    covariates
        `"line"` reads a covariate at a missed visit from the subject's least-squares line, which
        ignores its noise. `"integrate"` fits a mixed growth model, and averages the probability of
        the event over what the covariates may have been. Categorical ones keep their last value.
    ordinal
        Columns whose imputed values take the nearest level.
    ridge
        It subtracts `ridge / 2 × Σ (coefficient × SD of its column)²` from the log-likelihood.
    baseline
        Whether the first visit only enrols the event-free, and is not at risk.

    Returns
    -------
    IntervalFit
        It has `odds_ratios()` and `event_probabilities()`.

    References
    ----------
    Daneshi and Kim (2021); Louis (1982).

    Examples
    --------
    >>> visits = pr.simulate.screening(1000, seed=1)  # the true slope is 3.6
    >>> fit = pr.Panel(visits).interval_logistic("event ~ x1")
    >>> slope = fit.tidy().row(1, named=True)
    >>> fit.converged, slope["conf_low"] < 3.6 < slope["conf_high"]
    (True, True)
    """
    check_choice("covariates", covariates, get_args(Covariates))
    check_number("ridge", ridge, least=0, most=1e15)
    check_choice("baseline", baseline, (False, True))
    check_whole("max_iterations", max_iterations, least=1)
    check_number("memory_gb", memory_gb, least=0)
    is_several = isinstance(ordinal, Iterable) and not isinstance(ordinal, str)
    names = list(ordinal) if is_several else [str(ordinal)]
    pooled = PooledVisits.of(
        recipe,
        parse(formula),
        names,
        memory_gb,
        baseline=bool(baseline),
        integrate=covariates == "integrate",
    )
    return IntervalFit(pooled, float(ridge), max_iterations)
