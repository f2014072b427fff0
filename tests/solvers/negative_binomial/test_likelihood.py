import numpy as np
import pytest
from numpy.testing import assert_allclose

from polars_recur.solvers.glm import Chunk
from polars_recur.solvers.history import Timeline
from polars_recur.solvers.negative_binomial.likelihood import Frailties
from tests.by_hand.joint import derivative


@pytest.mark.parametrize("dispersion", [1e-3, 0.8])
@pytest.mark.parametrize("weight_lasts", [2, 6])
def test_derivatives_equal_finite_differences(dispersion, weight_lasts):
    rng = np.random.default_rng(0)
    weight = rng.uniform(0.5, 2, 60 // weight_lasts).repeat(weight_lasts)
    timeline = Timeline(*np.divmod(np.arange(60), 6))
    x, y = rng.normal(size=(2, 60)), rng.poisson(1, 60).astype(float)
    chunk, point = (
        Chunk(x, y, weight, rng.normal(size=60), timeline),
        np.array([0.2, -0.4, dispersion]),
    )

    def curvature(at):
        return Frailties(chunk, at[:2], at[2]).curvature()

    at, frailties = curvature(point), Frailties(chunk, point[:2], dispersion)
    assert_allclose(at.gradient, derivative(lambda x: curvature(x).value, point), rtol=1e-6)
    assert_allclose(-at.information, derivative(lambda x: curvature(x).gradient, point), rtol=1e-6)
    assert_allclose(frailties.scores().sum(0), at.gradient[:2])
    assert_allclose(frailties.shares().sum(0), frailties.expected_information())
