import numpy as np
import polars as pl
import pytest
from scipy.special import expit

import polars_recur as pr

EFFECTS = np.array([0, 0.5, 1, 1])


@pytest.mark.parametrize("correlation", [0, 0.1, 0.5])
def test_the_margins_and_the_correlation_are_as_asked(correlation):
    table = pr.simulate.trial(100_000, effect=EFFECTS, correlation=correlation)
    for arm in (0, 1):
        y = table.filter(treated=arm)["true_y"].to_numpy().reshape(-1, 4)
        np.testing.assert_allclose(y.mean(0), expit(-0.5 + arm * EFFECTS), atol=0.01)
        mean = np.corrcoef(y.T)[np.triu_indices(4, 1)].mean()
        assert mean == pytest.approx(correlation, abs=0.01)


@pytest.mark.parametrize(
    ("dropout", "odds"), [("mar", [1, 4]), ("mcar", [2, 2]), ("none", [99, 99])]
)
def test_staying_follows_the_last_outcome(dropout, odds):
    table = pr.simulate.trial(50_000, dropout=dropout)
    stays = table.with_columns(stays=pl.col("y").shift(-1).is_not_null()).filter(pl.col("time") < 3)
    shares = stays.group_by("y").agg(pl.col("stays").mean()).drop_nulls().sort("y")["stays"]
    np.testing.assert_allclose(shares, expit(odds), atol=0.01)
    assert table.recur.missing_patterns("y")["monotone"].all()


def test_the_seed_decides_the_table():
    assert pr.simulate.trial(seed=1).equals(pr.simulate.trial(seed=1))
    assert not pr.simulate.trial(seed=1).equals(pr.simulate.trial(seed=2))


@pytest.mark.parametrize(
    ("options", "message"),
    [({"effect": [1, 2]}, "one number, or 4"), ({"effect": [-4, 4, -4, 4]}, "cannot have")],
)
def test_an_impossible_design_is_refused(options, message):
    with pytest.raises(pr.RecurError, match=message):
        pr.simulate.trial(**options)
