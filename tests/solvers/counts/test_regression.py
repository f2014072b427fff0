import numpy as np

from polars_recur.solvers.counts.regression import SharedRegression
from polars_recur.solvers.counts.seasons import Seasons


def test_it_solves_the_poisson_score_equations_where_counts_swamp_the_prior():
    rng, terms = np.random.default_rng(0), Seasons(365.25).terms(800, 700)
    x, exposure = np.hstack(list(terms.values())), rng.uniform(1e4, 2e4, (700, 3))
    y = rng.poisson(exposure * np.exp(x[:700] @ rng.normal(0, 0.3, (x.shape[1], 3)))) * 1.0
    regression = SharedRegression(terms, 700, np.full(3, 2.0))
    regression.fit(y, exposure, np.ones(3), 10)
    mean = regression.rate[:700] * exposure
    np.testing.assert_allclose(x[:700].T @ (y - mean) / y.sum(axis=0), 0, atol=1e-5)
    covariance = np.linalg.pinv(x[:700].T @ (x[:700] * mean[:, :1]))
    np.testing.assert_allclose(
        regression.leverage()[:, 0], np.diag(x @ covariance @ x.T), rtol=1e-3
    )
