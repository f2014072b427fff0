import polars as pl
import pytest

import polars_recur as pr


def test_counts_have_the_stated_mean_and_dispersion():
    table = pr.simulate.surveillance(100, 200, dispersion=(3, 3), mean=(5, 50), season="peak")
    residual = (table["cases"] - table["excess"] - table["expected"]) / table["expected"].sqrt()
    assert residual.mean() == pytest.approx(0, abs=0.04)
    assert residual.var() == pytest.approx(3, rel=0.05)
    assert table.filter(pl.col("outbreak").is_null())["excess"].sum() == 0
    outbreaks = table.drop_nulls("outbreak").n_unique(["series", "outbreak"])
    assert outbreaks == pytest.approx(100 * 200 / 52.18, rel=0.15)


def test_delays_split_the_same_cases_and_have_the_stated_mean():
    prompt, late = (pr.simulate.surveillance(10, 100, delay=delay) for delay in (0, 2))
    assert late["cases"].sum() == prompt["cases"].sum()
    weeks = (late["reported"] - late["time"]).dt.total_days() / 7
    assert (weeks * late["cases"]).sum() / late["cases"].sum() == pytest.approx(2, rel=0.04)
