"""A simulated study of how often events occur and how severe they are (Iosif and Sampson, 2014)."""

import math
from collections.abc import Mapping, Sequence

import numpy as np
import polars as pl
from numpy.typing import NDArray

from polars_recur.docstrings import documented
from polars_recur.errors import RecurError, check_number, check_whole

_MOST_EVENTS = 1e9


@documented
def severities(
    n_subjects: int = 100,
    n_occasions: int | None = None,
    *,
    seed: int = 0,
    mu: Mapping[str, Sequence[float]] | None = None,
    delta: float = -1.3,
    gamma: float = 2.3,
    sigma2: float = 1.0,
    rho: float = 0.5,
    rho_star: float = 0.2,
    dispersion: float = 0.0,
    unobserved: float = 0.0,
) -> pl.DataFrame:
    """Simulate events that each have a severity, for `joint`.

    Parameters
    ----------
    n_subjects
        They join the groups in turn.
    n_occasions
        By default 4, or as many as `mu` has.
    mu
        Each group's mean severity at each occasion. By default it rises from 1.0 to 1.3 in group
        `a` and from 1.5 to 1.8 in group `b`, as in the first scenario of Iosif and Sampson (2014).
    delta, gamma
        A count has the mean `rate = exp(delta + gamma × mu)`.
    sigma2
        The variance of a severity, which is normal.
    rho, rho_star
        The correlation of a subject's severities, within an occasion and between occasions.
    dispersion
        Its variance is `rate + dispersion × rate²`.
    unobserved
        The share of occasions, taken at random, that have no row.

    Returns
    -------
    DataFrame
        `id, group, time, severity` for each event. An occasion without events has a null severity.

    Examples
    --------
    >>> events = pr.simulate.severities(10, mu={"drug": [1.0, 0.5], "placebo": [1.0, 1.0]})
    >>> events.columns, events["id"].n_unique(), events["time"].max()
    (['id', 'group', 'time', 'severity'], 10, 2)
    """
    check_whole("n_subjects", n_subjects, least=1)
    check_whole("seed", seed, least=0)
    for option, value in {"delta": delta, "gamma": gamma}.items():
        check_number(option, value, least=-math.inf)
    check_number("sigma2", sigma2, least=0, most=1e300)
    check_number("rho", rho, least=0, most=1)
    check_number("rho_star", rho_star, least=0, most=rho)
    check_number("dispersion", dispersion, least=0, most=100)
    check_number("unobserved", unobserved, least=0, most=1)
    names, profiles = _profiles(mu, n_occasions)
    group = np.arange(n_subjects) % len(names)
    mean = profiles[group]
    with np.errstate(all="ignore"):
        rate = np.exp(delta + gamma * mean)
    if not rate.sum() <= _MOST_EVENTS:
        raise RecurError(
            f"exp(delta + gamma × mu) gives about {rate.sum():.3g} events, more than the "
            f"{_MOST_EVENTS:,.0f} that can be simulated; lower `delta` or `gamma`"
        )

    rng = np.random.default_rng(seed)
    if dispersion:
        rate = rate * rng.gamma(1 / dispersion, dispersion, rate.shape)
    count = rng.poisson(rate).ravel()
    shared = rng.normal(0, math.sqrt(sigma2 * rho_star), (n_subjects, 1))
    shared = shared + rng.normal(0, math.sqrt(sigma2 * (rho - rho_star)), mean.shape)
    cluster = np.repeat(np.arange(len(count)), np.maximum(count, 1))
    severity = rng.normal((mean + shared).ravel()[cluster], math.sqrt(sigma2 * (1 - rho)))
    subject, occasion = np.divmod(cluster, mean.shape[1])
    columns = {
        "id": subject + 1,
        "group": pl.Series(names).gather(group[subject]),
        "time": occasion + 1,
        "severity": np.where(count[cluster] > 0, severity, np.nan),
    }
    seen = rng.random(len(count)) >= unobserved
    return pl.DataFrame(columns, nan_to_null=True).filter(seen[cluster])


def _profiles(
    mu: Mapping[str, Sequence[float]] | None, n_occasions: int | None
) -> tuple[list[str], NDArray[np.float64]]:
    """The groups' names, and their means: [groups, occasions]."""
    if n_occasions is not None:
        check_whole("n_occasions", n_occasions, least=1)
    if mu is None:
        return ["a", "b"], np.linspace([1.0, 1.5], [1.3, 1.8], n_occasions or 4, axis=1)
    refusal = RecurError(
        f"`mu` must give each group {n_occasions or 'the same number of'} finite means, as in "
        f'{{"drug": [1.0, 0.5], "placebo": [1.0, 1.0]}}; got {mu!r}'
    )
    try:
        profiles = np.array(list(mu.values()), dtype=np.float64)
    except (AttributeError, TypeError, ValueError) as error:
        raise refusal from error
    is_table = profiles.ndim == 2 and profiles.size and np.isfinite(profiles).all()
    if not is_table or n_occasions not in (None, profiles.shape[1]):
        raise refusal
    return list(mu), profiles
