import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from polars_recur.solvers.sorting import stable_order


@pytest.mark.parametrize("unique", [False, True])
@pytest.mark.parametrize("keys", [(0, 12), (1000, 1030), (0, 10**6), (0, 2**62)])
@given(data=st.data())
def test_the_order_is_pythons(keys, unique, data):
    values = data.draw(st.lists(st.integers(*keys), max_size=12, unique=unique))
    expected = sorted(range(len(values)), key=values.__getitem__)
    assert stable_order(np.array(values, dtype=np.int64)).tolist() == expected
