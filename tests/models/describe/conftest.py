from datetime import date

import numpy as np
import polars as pl
import pytest

import polars_recur as pr


@pytest.fixture(scope="session")
def diary():
    """Gaps, late entry, nulls, a fixed group, and a changing group that is sometimes null."""
    rng = np.random.default_rng(3)
    subject, time = np.divmod(np.arange(24 * 90), 90)
    n = len(time)
    table = pl.DataFrame(
        {
            "id": subject + 1,
            "time": time - 5,
            "ill": (rng.random(n) < rng.uniform(0.05, 0.5, 24)[subject]).astype(int),
            "visits": rng.poisson(0.6, n),
            "arm": np.array(["b", "a"])[subject % 2],
            "season": (time + 7 * subject) // 30 % 2,
            "awake": rng.random(n) < 0.8,
            "w": rng.choice([0, 0.5, 1, 3.25], n),
        }
    )
    entry, last = rng.integers(-20, 20, 24), rng.integers(60, 120, 24)
    return table.with_columns(
        pl.when(pl.Series(rng.random(n) < 0.9)).then(name) for name in ("ill", "visits", "season")
    ).filter((rng.random(n) < 0.85) & (time >= entry[subject]) & (time <= last[subject]))


@pytest.fixture(scope="session")
def dated(diary):
    return diary.with_columns(time=date(2024, 1, 20) + pl.duration(days="time"))


@pytest.fixture(params=["one block", "several blocks", "on disk"])
def panel_of(request):
    """Makes a panel that runs in each way, from shuffled rows."""

    def make(table, **options):
        shuffled = table.sample(fraction=1, shuffle=True, seed=1)
        if request.param == "one block":
            return pr.Panel(shuffled, **options)
        source = shuffled.lazy() if request.param == "on disk" else shuffled
        return pr.Panel(source, block_rows=max(1, len(table) // 5), **options)

    return make
