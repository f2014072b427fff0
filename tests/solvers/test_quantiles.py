import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from polars_recur.solvers.quantiles import quantiles


@given(st.lists(st.floats(1e-200, 1e200) | st.just(1.0), min_size=1), st.floats(0, 1))
def test_quantiles_over_blocks_equal_numpys(values, share):
    blocks, shares = np.array_split(np.array(values), 3), [0, share, 1]
    ours = quantiles(lambda count: sum(map(count, blocks)), len(values), shares)
    np.testing.assert_allclose(ours, np.quantile(values, shares), rtol=1e-9)
