"""A simulated cohort in the shape of the Blue Bay study (Borgan et al., 2007)."""

from collections.abc import Mapping
from types import MappingProxyType

import numpy as np
import polars as pl
from numpy.typing import NDArray

from polars_recur.docstrings import documented
from polars_recur.errors import RecurError, check_number, check_whole, suggestion

Flags = NDArray[np.bool_]

# The share of children with each covariate, from Table 1 of Borgan et al. (2007).
_SHARES = {
    "male": 0.47,
    "dens": 0.19,
    "stbad": 0.57,
    "contstr": 0.24,
    "contsrce": 0.22,
    "standwt": 0.32,
    "opensew": 0.16,
    "rainacc": 0.29,
    "youngmth": 0.46,
    "poor": 0.61,
    "othchld": 0.45,
}
_AGE_GROUP_SHARES = [0.28, 0.36, 0.36]
_DAYS_A_MONTH = 365.25 / 12
_CLEAR_DAYS = 3
# The probability of being ill today within an episode, after 0, 1 and 2 clear days.
_STILL_ILL = np.array([0.55, 0.08, 0.04, 0.0])

COHORT_EFFECTS: Mapping[str, float] = MappingProxyType(
    {"Intercept": 0.007, "young": 0.003, "older": -0.005}
    | dict.fromkeys(_SHARES, 0.0)
    | {"male": 0.001, "dens": 0.003, "contsrce": 0.001, "opensew": 0.005}
    | {"rainacc": 0.002, "youngmth": 0.002}
)


@documented
def cohort(
    n_subjects: int = 926,
    n_days: int = 455,
    *,
    seed: int = 0,
    frailty: float = 0.5,
    effects: Mapping[str, float] | None = None,
    late_entry: float = 0.16,
    gaps: float = 0.17,
    dropout: float = 0.21,
) -> pl.DataFrame:
    """Simulate daily diarrhoea diaries, of the shape of the Blue Bay study's.

    A child who has been clear for three days starts an episode with the probability `frailty ×
    (Intercept + Σ effect × covariate)`. Frail children spend more days ill, so a model that ignores
    frailty finds slightly smaller effects. What is unobserved is independent of illness.

    Parameters
    ----------
    n_subjects, n_days
        The size of the study.
    frailty
        The variance of each child's gamma frailty, whose mean is 1.
    effects
        Changes to `COHORT_EFFECTS`.
    late_entry, dropout
        Shares of the children.
    gaps
        The share of days that are missed.

    Returns
    -------
    DataFrame
        A row for each `child` and observed `day`, with `ill`, `fever`, `vomit` and the covariates.
        `true_risk` is that probability (0 within an episode), and `true_onset` marks the starts.

    References
    ----------
    Borgan et al. (2007).

    Examples
    --------
    >>> diary = pr.simulate.cohort(50, 30, seed=1)
    >>> diary["child"].n_unique(), diary.columns[:5]
    (50, ['child', 'day', 'ill', 'fever', 'vomit'])
    """
    check_whole("n_subjects", n_subjects, least=1)
    check_whole("n_days", n_days, least=1)
    check_number("frailty", frailty, least=0, most=100)
    for option, share in {"late_entry": late_entry, "gaps": gaps, "dropout": dropout}.items():
        check_number(option, share, least=0, most=1)
    truth = _true_effects(effects or {})

    rng = np.random.default_rng(seed)
    fixed = {name: rng.random(n_subjects) < share for name, share in _SHARES.items()}
    first_age = 12 * (rng.choice(3, n_subjects, p=_AGE_GROUP_SHARES) + rng.random(n_subjects))
    proneness = rng.gamma(1 / frailty, frailty, n_subjects) if frailty else np.ones(n_subjects)
    age = first_age + np.arange(n_days)[:, None] / _DAYS_A_MONTH
    varying = {"young": age <= 12, "older": age > 24}
    risk = truth["Intercept"] + sum(truth[name] * flag for name, flag in (fixed | varying).items())
    ill, onset, true_risk = _illness(rng, np.clip(proneness * risk, 0, 1))
    fever = rng.random(ill.shape) < np.where(ill, 0.15, 0.01 * proneness)
    vomit = rng.random(ill.shape) < np.where(ill, 0.10, 0.005 * proneness)

    child, day = np.nonzero(_observed(rng, n_subjects, n_days, late_entry, gaps, dropout).T)
    daily = {"ill": ill, "fever": fever, "vomit": vomit, "age": age, **varying}
    table = pl.DataFrame(
        {"child": (child + 1).astype(np.int32), "day": (day + 1).astype(np.int32)}
        | {name: values[day, child] for name, values in daily.items()}
        | {name: values[child] for name, values in fixed.items()}
        | {"true_onset": onset[day, child], "true_risk": true_risk[day, child]}
    )
    return table.cast({pl.Boolean: pl.Int8})


def _true_effects(changes: Mapping[str, float]) -> dict[str, float]:
    for name, effect in changes.items():
        if name not in COHORT_EFFECTS:
            raise RecurError(
                f"the cohort has no effect `{name}`; {suggestion(name, COHORT_EFFECTS)}"
            )
        check_number(name, effect, least=-1, most=1)
    return {**COHORT_EFFECTS, **changes}


def _illness(
    rng: np.random.Generator, risk: NDArray[np.float64]
) -> tuple[Flags, Flags, NDArray[np.float64]]:
    """Days with illness, onsets, and the probability of an onset; all [days, children]."""
    ill, at_risk = np.empty((2, *risk.shape), dtype=np.bool_)
    clear = np.full(risk.shape[1], _CLEAR_DAYS)
    for day, today in enumerate(risk):
        at_risk[day] = clear == _CLEAR_DAYS
        ill[day] = rng.random(len(clear)) < np.where(at_risk[day], today, _STILL_ILL[clear])
        clear = np.where(ill[day], 0, np.minimum(clear + 1, _CLEAR_DAYS))
    return ill, ill & at_risk, risk * at_risk


def _observed(
    rng: np.random.Generator, n: int, n_days: int, late_entry: float, gaps: float, dropout: float
) -> Flags:
    """[days, children]. Neighbours share a fieldworker, whose weeks off make the gaps."""
    entry = np.where(rng.random(n) < late_entry, rng.uniform(0.15, 0.35, n) * n_days, 0).astype(int)
    leaves = entry + rng.uniform(0.2, 1, n) * (n_days - 1 - entry)
    last = np.where(rng.random(n) < dropout, leaves, n_days).astype(int)
    day = np.arange(n_days)[:, None]
    worker = np.arange(n) // max(1, min(20, n // 25))
    week = (day + rng.integers(7, size=worker[-1] + 1)[worker]) // 7
    away = (rng.random((n_days // 7 + 2, worker[-1] + 1)) < gaps)[week, worker]
    return np.asarray((day == entry) | ((day >= entry) & (day <= last) & ~away))
