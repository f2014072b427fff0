"""False discoveries across series (Benjamini and Hochberg, 1995).

With m p-values in order, the threshold is q·k/m for the largest k with p(k) ≤ q·k/m.
"""

import numpy as np

from polars_recur.solvers.arrays import Floats


def discovery_threshold(p_values: Floats, rate: float) -> Floats:
    """[steps, 1]. With no discovery it is what a first one would need. NaN is no test."""
    n_tests = np.maximum(np.count_nonzero(~np.isnan(p_values), axis=1, keepdims=True), 1)
    rank = np.arange(1, p_values.shape[1] + 1)
    passed = np.sort(p_values, axis=1) <= rate * rank / n_tests
    return np.asarray(rate * (rank * passed).max(axis=1, initial=1, keepdims=True) / n_tests)
