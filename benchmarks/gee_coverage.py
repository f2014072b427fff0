"""Coverage and size of every interval and test of GEE and the dropout models."""

import numpy as np
import polars as pl
from scipy.special import expit


def two_models(n_subjects, *, seed, n_visits=4):
    """A trial in which a marker z foretells both the outcome and dropout, and the true terms.

    The right dropout model is `~ y + z`, and the right outcome model `~ y + z + treated`.
    """
    rng, shape = np.random.default_rng(seed), (n_subjects, n_visits)
    treated, (z, noise) = np.arange(n_subjects) % 2, rng.normal(size=(2, *shape))
    for visit in range(1, n_visits):
        noise[:, visit] = 0.5 * noise[:, visit - 1] + 0.5 * z[:, visit - 1] + 0.7 * noise[:, visit]
    y = noise + 0.25 * treated[:, None] * np.arange(n_visits)
    leaves = rng.random(shape) < expit(-2 + 0.4 * y + 0.4 * z)
    subject, time = np.nonzero(leaves.cumsum(1) - leaves == 0)
    columns = {"treated": treated[subject], "z": z[subject, time], "y": y[subject, time]}
    return pl.DataFrame({"id": subject, "time": time, **columns}), np.array([0, 0, 0, 0.25])
