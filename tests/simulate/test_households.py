import polars as pl
import pytest

import polars_recur as pr


def test_the_risk_is_that_from_outside_and_from_each_ill_day_at_home():
    diary = pr.simulate.households(1500, 60, size=2, outside=0.05, transmission=0.08, recent=2)
    own = pl.col("ill").rolling_sum(2, min_samples=1).shift(fill_value=0).over("id")
    diary = diary.with_columns(own=own)
    diary = diary.with_columns(others=pl.sum("own").over("home", "time") - pl.col("own"))
    risks = diary.group_by("others").agg(pl.mean("ill"), pl.len())
    assert len(risks) == 3
    for others, risk, n in risks.iter_rows():
        truth = 0.05 + 0.08 * others
        assert risk == pytest.approx(truth, abs=4 * (truth / n) ** 0.5)


def test_the_frailty_has_its_variance_and_the_season_its_peak():
    diary = pr.simulate.households(2000, 40, size=5, transmission=0, frailty=0.5, season=1)
    totals = diary.group_by("home").agg(pl.sum("ill"))["ill"]
    assert (totals.var() - totals.mean()) / totals.mean() ** 2 == pytest.approx(0.5, abs=0.1)
    assert diary.filter(time=10)["ill"].mean() == pytest.approx(0.04, abs=0.008)
    assert diary.filter(time=30)["ill"].sum() == 0


@pytest.mark.parametrize("options", [{"size": (3, 2)}, {"size": 0}, {"season": 2}, {"recent": 0}])
def test_refusals(options):
    with pytest.raises(pr.RecurError, match="must be"):
        pr.simulate.households(**options)
