import numpy as np
import polars as pl
import pytest


@pytest.fixture(scope="package")
def visits():
    """Gaps before, around and without an event; late entry; dropout; rows after the event."""
    rng = np.random.default_rng(7)
    n, m = 150, 8
    time = np.tile(np.arange(1, m + 1), (n, 1))
    x = rng.normal(size=(n, 1)) + rng.normal(0.1, 0.2, (n, 1)) * time + rng.normal(0, 0.3, (n, m))
    arm = np.repeat(rng.integers(2, size=(n, 1)), m, axis=1)
    event = np.maximum.accumulate(rng.logistic(size=(n, m)) < -2.3 + 0.8 * x - 0.5 * arm, axis=1)
    columns = {"time": time, "event": event.astype(int), "x": x, "arm": arm}
    table = pl.DataFrame(
        {"id": np.repeat(np.arange(n), m)} | {name: c.ravel() for name, c in columns.items()}
    )
    return table.filter(rng.random(n * m) < 0.65)
