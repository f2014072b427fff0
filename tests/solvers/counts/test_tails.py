import numpy as np
import pytest
from scipy import stats

from polars_recur.solvers.counts import evidence, tails

MEAN = np.array([0.01, 0.5, 3.0, 40.0, 40.0, 1e6])
SPREAD = np.array([2.0, 1.2, 30.0, 1.01, 5.0, 100.0])
LAW = stats.nbinom(MEAN / (SPREAD - 1), 1 / SPREAD)


@pytest.mark.parametrize("chance", [0.025, 0.5, 0.99, 1 - 1e-8])
def test_quantiles_and_scores_equal_scipys(chance):
    count = LAW.ppf(chance)
    np.testing.assert_array_equal(tails.quantile(chance, MEAN, SPREAD), count)
    exact = stats.norm.isf(LAW.sf(count) + LAW.pmf(count) / 2)
    np.testing.assert_allclose(tails.normal_score(count, MEAN, SPREAD), exact, atol=1e-7)


def test_the_p_value_of_added_evidence_is_uniform():
    rng, total = np.random.default_rng(0), np.zeros(200_000)
    for _ in range(15):
        total = rng.standard_normal(len(total)) + evidence.carried(total)
    for rate in (0.2, 0.05, 0.01):
        assert (evidence.p_value(total) <= rate).mean() == pytest.approx(rate, rel=0.07)
        assert evidence.p_value(evidence.needed(rate)) == pytest.approx(rate)
