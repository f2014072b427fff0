import polars as pl
import pytest
from scipy import stats

import polars_recur as pr


def test_censored_subjects_miss_the_visits_around_their_event():
    table = pr.simulate.screening(600, censored=0.25)
    assert table.filter(time=1)["censored"].value_counts(sort=True)["count"].to_list() == [450, 150]
    gaps = table.with_columns(gap=pl.col("time").diff().over("id")).drop_nulls("gap")
    hidden = (pl.col("event") == 1) & (pl.col("censored") == 1)
    assert set(gaps.filter(hidden)["gap"]) == {2, 3, 4}
    assert set(gaps.filter(~hidden)["gap"]) == {1}
    assert (table["event"] == (table["time"] >= table["true_time"]).fill_null(False)).all()


def test_a_seed_fixes_the_subjects_whatever_is_censored():
    complete, observed = (pr.simulate.screening(seed=4, censored=share) for share in (0, 1))
    both = complete.join(
        observed, on=["id", "time", "event", "x1", "x2", "true_time"], nulls_equal=True
    )
    assert len(both) == len(complete.join(observed, on=["id", "time"])) > 300
    assert observed.equals(pr.simulate.screening(seed=4, censored=1))
    assert not observed.equals(pr.simulate.screening(seed=5, censored=1))


@pytest.mark.parametrize(
    ("censored", "noise", "truth"),
    [(0, 0.1, {"Intercept": -20, "x1": 3, "x2": -1}), (1, 0, {"Intercept": -25, "x1": 3.6})],
)
def test_the_effects_are_recovered(censored, noise, truth):
    # Imputing noisy covariates has a bias of its own, so the censored study has no noise.
    formula, total, runs = f"event ~ {' + '.join(list(truth)[1:])}", 0.0, 30
    for seed in range(runs):
        table = pr.simulate.screening(
            1000, seed=seed, censored=censored, noise=noise, effects=truth
        )
        total += table.recur.interval_logistic(formula).wald_at(truth)["statistic"].item()
    assert 0.005 < stats.chi2.sf(total, runs * len(truth)) < 0.995


@pytest.mark.parametrize(
    "options",
    [{"n_subjects": 0}, {"n_visits": 2}, {"censored": 50}, {"noise": -1}, {"effects": {"x3": 1}}],
)
def test_bad_options(options):
    with pytest.raises(pr.RecurError):
        pr.simulate.screening(**options)
