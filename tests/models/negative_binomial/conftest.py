import numpy as np
import polars as pl
import pytest

from tests.data import real


@pytest.fixture(scope="session")
def cgd():
    return real("survival", "cgd").rename({"tstart": "start", "tstop": "stop"})


@pytest.fixture(scope="session")
def diary():
    """Daily counts with gaps, a covariate and a weight that change, and five sites."""
    rng = np.random.default_rng(0)
    id, time = np.divmod(np.arange(90 * 12), 12)
    x = rng.normal(size=len(id) // 3).repeat(3)
    mean = rng.gamma(1.5, 1 / 1.5, 90)[id] * np.exp(-1.2 + 0.4 * x - 0.5 * (id % 2))
    columns = {"id": id, "time": time + 1, "site": id % 5, "arm": np.array(["a", "b"])[id % 2]}
    weight = rng.uniform(0.5, 2, len(id) // 4).repeat(4)
    table = pl.DataFrame(columns | {"x": x, "w": weight, "y": rng.poisson(mean)})
    return table.filter(pl.Series(rng.random(len(id)) < 0.85))
