"""Simulated diaries of an illness that spreads within households."""

import numpy as np
import polars as pl

from polars_recur.docstrings import documented
from polars_recur.errors import RecurError, check_number, check_whole

_SPACING = 100.0  # a home has the square of this to itself, on average
_MOST_ROWS = 500_000_000


@documented
def households(
    n_households: int = 300,
    n_days: int = 100,
    *,
    seed: int = 0,
    size: int | tuple[int, int] = (2, 6),
    outside: float = 0.02,
    transmission: float = 0.01,
    recent: int = 7,
    frailty: float = 0.0,
    season: float = 0.0,
) -> pl.DataFrame:
    """Simulate illness that spreads within households.

    The true model is `ill ~ const(ill_exposure)`, after `exposure("ill", within="home")`.

    Parameters
    ----------
    n_households, n_days
        The size of the study.
    size
        The number of members, or its least and greatest.
    outside
        The daily risk from outside.
    transmission
        What each ill day of another member in the last `recent` days adds to the risk.
    recent
        For how many days.
    frailty
        The variance of a household's gamma frailty, with mean 1, that multiplies the outside risk.
    season
        That risk is also multiplied by 1 + `season` · sin(2π · time / `n_days`).

    Returns
    -------
    DataFrame
        `id, time, home, ill`, and the home's position `x, y`. Homes are about 100 apart.

    Examples
    --------
    >>> diary = pr.simulate.households(50, 30, size=4)
    >>> diary.height, diary.columns
    (6000, ['id', 'time', 'home', 'ill', 'x', 'y'])
    """
    check_whole("n_households", n_households, least=1)
    check_whole("n_days", n_days, least=1)
    check_whole("seed", seed, least=0)
    check_whole("recent", recent, least=1)
    least, most = size if isinstance(size, tuple | list) and len(size) == 2 else (size, size)
    check_whole("size", least, least=1)
    check_whole("size", most, least=least)
    for name, value in {"outside": outside, "transmission": transmission, "season": season}.items():
        check_number(name, value, least=0, most=1)
    check_number("frailty", frailty, least=0, most=100)
    if (n_rows := n_households * most * n_days) > _MOST_ROWS:
        raise RecurError(f"that could be {n_rows:,} rows; simulate it in parts, each with its seed")

    rng = np.random.default_rng(seed)
    home = np.repeat(np.arange(n_households), rng.integers(least, most + 1, n_households))
    x, y = rng.uniform(0, _SPACING * np.sqrt(n_households), (2, n_households))
    shared = rng.gamma(1 / frailty, frailty, n_households) if frailty else np.ones(n_households)
    ill = np.zeros((n_days, len(home)), dtype=np.int8)
    own = np.zeros(len(home))  # ill days in the window
    for day in range(n_days):
        wave = 1 + season * np.sin(2 * np.pi * (day + 1) / n_days)
        others = np.bincount(home, own)[home] - own
        ill[day] = rng.random(len(home)) < outside * shared[home] * wave + transmission * others
        own += ill[day] - (ill[day - recent] if day >= recent else 0)

    person, time = np.divmod(np.arange(ill.size), n_days)
    keys = {"id": person + 1, "time": time + 1, "home": home[person] + 1}
    return pl.DataFrame(
        {name: column.astype(np.int32) for name, column in keys.items()}
        | {"ill": ill.T.ravel(), "x": x[home[person]], "y": y[home[person]]}
    )
