import numpy as np
import polars as pl
import pytest
from numpy.testing import assert_allclose
from polars.testing import assert_frame_equal

import polars_recur as pr

SEVERITY = pl.col("severity")


def test_a_seed_fixes_the_study_and_every_occasion_has_a_row():
    events = pr.simulate.severities(9, 6, delta=-3, seed=4)
    assert_frame_equal(events, pr.simulate.severities(9, 6, delta=-3, seed=4))
    assert not events.equals(pr.simulate.severities(9, 6, delta=-3))
    assert events.n_unique(["id", "time"]) == 54
    assert events.filter(SEVERITY.is_null()).select(pl.len().over("id", "time").max()).item() == 1


def test_the_moments_are_the_models():
    truth = {"delta": 1, "gamma": 0.5, "sigma2": 4, "rho": 0.6, "rho_star": 0.3, "dispersion": 0.2}
    events = pr.simulate.severities(40_000, mu={"only": [0, 2]}, unobserved=0.25, **truth)
    clusters = events.group_by("id", "time").agg(
        count=SEVERITY.count(), one=SEVERITY.first(), two=SEVERITY.slice(1, 1).first()
    )
    assert len(clusters) == pytest.approx(60_000, rel=0.01)
    moments = clusters.group_by("time").agg(
        rate=pl.col("count").mean(),
        variance=pl.col("count").var(),
        mu=pl.col("one").mean(),
        sigma2=pl.col("one").var(),
        rho=pl.corr("one", "two"),
    )
    rate = np.exp([1, 2])
    expected = np.transpose([rate, rate + 0.2 * rate**2, [0, 2], [4, 4], [0.6, 0.6]])
    assert_allclose(moments.sort("time").drop("time"), expected, rtol=0.02, atol=0.03)
    wide = clusters.pivot("time", index="id", values="one")
    assert wide.select(pl.corr("1", "2")).item() == pytest.approx(0.3, abs=0.02)


@pytest.mark.parametrize(
    "option",
    [
        {"mu": [1, 2]},
        {"mu": {}},
        {"mu": {"a": [1, 2], "b": [1]}},
        {"mu": {"a": [1, 2]}, "n_occasions": 3},
        {"rho_star": 0.7},
        {"gamma": 50},
        {"unobserved": 2},
    ],
)
def test_bad_options(option):
    with pytest.raises(pr.RecurError, match=f"`{next(iter(option))}`"):
        pr.simulate.severities(10, **option)
