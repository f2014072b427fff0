import numpy as np
import pytest
from scipy import stats

from polars_recur.solvers.additive.multiplier import signs, t_scales


def test_signs_are_balanced_and_uncorrelated():
    drawn = signs(np.arange(400), 400, seed=0).astype(float)
    assert set(drawn.ravel()) == {-1, 1}
    assert abs(drawn.mean()) < 4 / 400
    for products in (
        drawn @ drawn.T,
        drawn.T @ drawn,
        drawn @ signs(np.arange(400), 400, seed=1).T,
    ):
        assert products[np.triu_indices(400, 1)].std() == pytest.approx(20, rel=0.02)


def test_scales_turn_the_normal_into_t():
    tail = stats.norm.sf(stats.t(7).isf(0.025) / t_scales(7, 2000, seed=0)).mean()
    assert tail == pytest.approx(0.025, rel=1e-3)
