"""A simulated screening study with the design of Daneshi and Kim (2021, section 4.1)."""

from collections.abc import Mapping

import numpy as np
import polars as pl
from numpy.typing import NDArray

from polars_recur.docstrings import documented
from polars_recur.errors import RecurError, check_number, check_whole, suggestion

# Daneshi and Kim (2021) give only the slope of `x1`. This intercept puts events near visit 4 or 5.
_EFFECTS = {"Intercept": -25.0, "x1": 3.6, "x2": 0.0}
_GROWTH = {"x1": (5.8, 0.3), "x2": (0.4, 0.15)}  # the mean at the first visit, and its rise


@documented
def screening(
    n_subjects: int = 300,
    n_visits: int = 7,
    *,
    seed: int = 0,
    censored: float = 0.5,
    noise: float = 0.1,
    effects: Mapping[str, float] | None = None,
) -> pl.DataFrame:
    """Simulate screening visits up to a first event, whose time missed visits may hide.

    `x1` and `x2` grow along straight lines, and the log odds of the event at a visit are `Intercept
    + Σ effect × covariate`. Everyone attends the first visit.

    Parameters
    ----------
    n_subjects, n_visits
        The size of the study.
    censored
        The share who miss the visits around their event, so that it lies in a window of two to four
        visits. With one seed, 0 gives the same subjects with no visit missed.
    noise
        The SD of the covariates about their lines.
    effects
        Changes to `{"Intercept": -25, "x1": 3.6, "x2": 0}`.

    Returns
    -------
    DataFrame
        `id, time, event, x1, x2, censored` at each attended visit, and the event's `true_time`, if
        any.

    References
    ----------
    Daneshi and Kim (2021).

    Examples
    --------
    >>> visits = pr.simulate.screening(100, seed=1)
    >>> visits["id"].n_unique(), visits.columns
    (100, ['id', 'time', 'event', 'x1', 'x2', 'censored', 'true_time'])
    """
    check_whole("n_subjects", n_subjects, least=1)
    check_whole("n_visits", n_visits, least=3)
    check_whole("seed", seed, least=0)
    check_number("censored", censored, least=0, most=1)
    check_number("noise", noise, least=0, most=100)
    for name, effect in (effects or {}).items():
        if name not in _EFFECTS:
            raise RecurError(f"the study has no effect `{name}`; {suggestion(name, _EFFECTS)}")
        check_number(name, effect, least=-1e6, most=1e6)
    truth = {**_EFFECTS, **(effects or {})}

    rng = np.random.default_rng(seed)
    time, shape = np.arange(1, n_visits + 1), (n_subjects, n_visits)
    covariates = {
        name: rng.normal(first + rise * (time - 1), noise, shape)
        for name, (first, rise) in _GROWTH.items()
    }
    logit = truth["Intercept"] + sum(truth[name] * x for name, x in covariates.items())
    struck = rng.logistic(size=shape) < logit
    onset = np.where(struck.any(1), struck.argmax(1) + 1, n_visits + 1)[:, None]
    is_censored = rng.permutation(n_subjects) < round(censored * n_subjects)

    ends = np.where(is_censored[:, None], _window_ends(rng, shape), time)
    last_clear = np.where(ends < onset, ends, 0).max(1, keepdims=True)
    found = np.where(ends >= onset, ends, n_visits + 1).min(1, keepdims=True)
    subject, visit = np.nonzero((time <= last_clear) | (time == found))
    true_time = pl.Series(onset[subject, 0], dtype=pl.Int32)
    return pl.DataFrame(
        {"id": (subject + 1).astype(np.int32), "time": time[visit].astype(np.int32)}
        | {"event": (time >= onset)[subject, visit].astype(np.int8)}
        | {name: x[subject, visit] for name, x in covariates.items()}
        | {"censored": is_censored[subject].astype(np.int8)}
        | {"true_time": true_time.set(true_time > n_visits, None)}
    )


def _window_ends(rng: np.random.Generator, shape: tuple[int, int]) -> NDArray[np.int64]:
    """Cut the visits after the first into runs of two or three; the last run takes any left over.

    The cuts ignore the event, so a window says nothing about where in it the event lies.
    """
    lengths = rng.integers(2, 4, shape)
    lengths[:, 0] = 1
    ends, n_visits = lengths.cumsum(1), shape[1]
    return np.where(ends > n_visits - 2, n_visits, ends)
