import math

import numpy as np
import pytest

from polars_recur.solvers.proportional.covariates import Layered, Plain, centred, run_matrix
from polars_recur.solvers.proportional.ranges import Ranges, SlotSums, accumulate, careful_cover


@pytest.mark.parametrize(("n_slots", "n_rows"), [(1, 5), (16, 200), (37, 200), (300, 40)])
def test_careful_sums_keep_small_values_beside_vast_ones(n_slots, n_rows):
    rng = np.random.default_rng(n_slots)
    enter, leave = np.sort(rng.integers(0, n_slots + 1, (2, n_rows)), axis=0)
    ranges = Ranges.of(enter, leave, n_slots)
    by_slot, by_row = (np.exp(rng.normal(0, 60, n)) for n in (n_slots, n_rows))
    over = [math.fsum(by_slot[a:b]) for a, b in zip(enter, leave, strict=True)]
    cover = [math.fsum(by_row[(enter <= k) & (k < leave)]) for k in range(n_slots)]
    np.testing.assert_allclose(SlotSums.of(by_slot, True).over(ranges), over, rtol=1e-14)
    found = careful_cover(ranges, by_row[:, None], n_slots)[:, 0]
    np.testing.assert_allclose(found, cover, rtol=1e-14)


def test_a_running_sum_in_pieces_is_a_running_sum():
    values = np.arange(30_000.0).reshape(-1, 3)
    assert (accumulate(values.copy()[::-1]) == values[::-1].cumsum(0)).all()


def test_layers_act_as_the_plain_matrix():
    rng, n = np.random.default_rng(0), 12_000
    columns = [np.repeat(rng.normal(size=n // 40), 40) for _ in range(9)]
    columns[3], columns[7] = rng.normal(size=(2, n))
    centre, beta = rng.normal(size=(2, 9))
    layered, plain = run_matrix(columns, centre), Plain(centred(columns, centre))
    assert isinstance(layered, Layered)
    weight, bounds = rng.random(n), np.array([0, 17, 17, 5000, n])
    ranges = Ranges.of(*np.sort(rng.integers(0, 50, (2, n)), axis=0), 49)
    calls = {
        "rows": [bounds[:-1]],
        "dot": [beta],
        "changes": [ranges, weight],
        "gram": [weight],
        "sums": [weight, bounds],
    }
    for name, arguments in calls.items():
        found, expected = (getattr(each, name)(*arguments) for each in (layered, plain))
        np.testing.assert_allclose(found, expected, atol=1e-9)
