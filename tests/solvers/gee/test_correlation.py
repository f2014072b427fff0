from itertools import combinations_with_replacement

import numpy as np
import pytest

from polars_recur.solvers.gee.correlation import Autoregressive, Exchangeable, Pairs
from polars_recur.solvers.glm import Chunk
from polars_recur.solvers.history import Timeline

RNG = np.random.default_rng(0)
SCATTERED = [[0, 3, 4, 900], [7], [2, 5000]]
DENSE = [np.flatnonzero(RNG.random(60) < 0.8), [5], np.arange(10, 50)]


def rows_of(times):
    subject = np.repeat(np.arange(len(times)), [len(own) for own in times])
    weight = np.random.default_rng(1).uniform(0, 2, len(subject))
    return Chunk(None, weight, weight, weight, Timeline(subject, np.concatenate(times)))


@pytest.mark.parametrize("times", [SCATTERED, DENSE])
@pytest.mark.parametrize(
    ("kind", "alpha"),
    [(Exchangeable, 0.4), (Exchangeable, -0.01), (Autoregressive, 0.9), (Autoregressive, -0.6)],
)
def test_the_closed_forms_invert_the_full_matrix(times, kind, alpha):
    rows = rows_of(times)
    subject, step = rows.timeline.subject, rows.timeline.step
    apart = np.abs(step[:, None] - step)
    full = alpha ** (apart if kind is Autoregressive else apart > 0) * (subject[:, None] == subject)
    np.testing.assert_allclose(kind(alpha).solve(rows, full), np.eye(len(step)), atol=1e-12)


@pytest.mark.parametrize("times", [SCATTERED, DENSE])
def test_sums_by_lag_equal_a_loop_over_pairs(times):
    rows = rows_of(times)
    residual, expected = np.sin(np.arange(len(rows.y))), np.zeros((2, 5000))
    for j, k in combinations_with_replacement(range(len(residual)), 2):
        if rows.timeline.subject[j] == rows.timeline.subject[k]:
            both = rows.weight[j] * rows.weight[k]
            expected[:, rows.timeline.step[k] - rows.timeline.step[j]] += (
                both * residual[j] * residual[k],
                both,
            )
    pairs, ours = Autoregressive().pairs(rows, residual), np.zeros((2, 5000))
    ours[:, pairs.lags] = pairs.sums
    np.testing.assert_allclose(ours, expected, atol=1e-11)


@pytest.mark.parametrize(
    ("lags", "alpha"), [([1, 2], -0.7), ([1, 5], 0.001), ([2, 4], 0.6), ([365, 730], 0.999)]
)
def test_an_exact_decay_is_recovered(lags, alpha):
    lags = np.array([0, *lags])
    pairs = Pairs(lags, np.array([2 * alpha**lags, np.ones(3)]), 3)
    assert Autoregressive().estimate(pairs) == pytest.approx(alpha, abs=1e-10)
