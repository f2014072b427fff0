"""A simulated trial with dropout, after Ziegler, Kastner and Chang-Claude (2000, section 7)."""

from collections.abc import Sequence
from functools import cache
from itertools import combinations
from typing import Literal, get_args

import numpy as np
import polars as pl
from numpy.typing import NDArray
from scipy.special import expit

from polars_recur.docstrings import documented
from polars_recur.errors import RecurError, check_choice, check_number, check_whole

Mechanism = Literal["mar", "mcar", "none"]
Floats = NDArray[np.float64]

# The log odds of staying for the next visit, after an outcome of 0 and of 1.
_STAYING = {"mar": (1.0, 4.0), "mcar": (2.0, 2.0), "none": (np.inf, np.inf)}
_MOST_VISITS = 10  # every pattern of outcomes is listed


@documented
def trial(
    n_subjects: int = 100,
    n_visits: int = 4,
    *,
    seed: int = 0,
    intercept: float = -0.5,
    effect: float | Sequence[float] = 1.0,
    correlation: float = 0.5,
    dropout: Mechanism = "mar",
) -> pl.DataFrame:
    """Simulate a two-arm trial with a binary outcome and dropout.

    Outcomes follow the model of Fitzmaurice and Laird (1993), with one conditional odds ratio for
    all pairs of visits.

    Parameters
    ----------
    n_subjects, n_visits
        The size of the study.
    intercept, effect
        The log odds of the outcome are `intercept + effect × treated`. `effect` may differ by
        visit.
    correlation
        The mean correlation between visits, in each arm.
    dropout
        The log odds of staying for the next visit are 1 + 3y under `"mar"`, and 2 under `"mcar"`.

    Returns
    -------
    DataFrame
        `id, time` (from 0), `treated, y`. `y` is null after dropout, and `true_y` is what it would
        have been.

    References
    ----------
    Ziegler, Kastner and Chang-Claude (2000).

    Examples
    --------
    >>> pr.simulate.trial(10).columns
    ['id', 'time', 'treated', 'y', 'true_y']
    """
    check_whole("n_subjects", n_subjects, least=1)
    check_whole("n_visits", n_visits, least=2)
    check_number("n_visits", n_visits, least=2, most=_MOST_VISITS)
    check_number("correlation", correlation, least=0, most=0.9)
    check_number("intercept", intercept, least=-10, most=10)
    check_choice("dropout", dropout, get_args(Mechanism))
    effects = [effect] * n_visits if np.ndim(effect) == 0 else list(np.asarray(effect))
    if len(effects) != n_visits:
        raise RecurError(f"`effect` must be one number, or {n_visits}; got {len(effects)}")
    for each in effects:
        check_number("effect", each, least=-10, most=10)

    rng = np.random.default_rng(seed)
    treated = np.arange(n_subjects) % 2
    pattern = np.empty(n_subjects, dtype=np.int64)
    for arm in (0, 1):
        chances = _joint(tuple(expit(intercept + arm * np.array(effects))), correlation)
        pattern[arm::2] = rng.choice(len(chances), len(pattern[arm::2]), p=chances)
    outcome = _patterns(n_visits)[pattern]
    stays = rng.random(outcome.shape) < expit(np.array(_STAYING[dropout]))[outcome]
    seen = np.column_stack([np.ones(n_subjects), stays[:, :-1]]).cumprod(1) == 1
    return pl.DataFrame(
        {
            "id": np.repeat(np.arange(1, n_subjects + 1, dtype=np.int32), n_visits),
            "time": np.tile(np.arange(n_visits, dtype=np.int32), n_subjects),
            "treated": np.repeat(treated, n_visits).astype(np.int8),
            "y": pl.Series(outcome.ravel()).set(pl.Series(~seen.ravel()), None),
            "true_y": outcome.ravel(),
        }
    )


def _patterns(n_visits: int) -> NDArray[np.int8]:
    return ((np.arange(2**n_visits)[:, None] >> np.arange(n_visits)) & 1).astype(np.int8)


@cache
def _joint(means: tuple[float, ...], correlation: float) -> Floats:
    """Each pattern's probability, by iterative fitting of a log-linear model to its moments."""
    y, mean = _patterns(len(means)).astype(np.float64), np.array(means)
    first, second = np.array(list(combinations(range(len(means)), 2))).T
    spread = np.sqrt(mean * (1 - mean))
    scores = (y - mean) / spread
    products = (scores[:, first] * scores[:, second]).mean(1)
    # The number of pairs that are both 1, up to main effects.
    association = (y.sum(1) - len(means) / 2) ** 2 / 2
    low, high = 0.0, 24 / len(means)
    for _ in range(40):
        chances = _with_margins(np.exp((low + high) / 2 * association), y, mean)
        too_weak = chances @ products < correlation
        low, high = ((low + high) / 2, high) if too_weak else (low, (low + high) / 2)
    if abs(chances @ products - correlation) > 1e-6:
        raise RecurError(
            f"binary outcomes whose means differ this much cannot have a correlation of "
            f"{correlation}; lower it, or make `effect` more even"
        )
    return chances


def _with_margins(chances: Floats, y: Floats, mean: Floats) -> Floats:
    chances = chances / chances.sum()
    for _ in range(2000):
        for event, target in zip(y.T, mean, strict=True):
            margin = chances @ event
            chances = chances * np.where(event, target / margin, (1 - target) / (1 - margin))
        if np.abs(chances @ y - mean).max() < 1e-12:
            break
    return np.asarray(chances)
