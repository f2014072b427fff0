"""A fit that is no ordinary result says so, in a warning and in its summary."""

import numpy as np
import polars as pl
import pytest
from numpy.testing import assert_allclose

import polars_recur as pr
from tests.by_hand import joint as by_hand

ID, GROUP, TIME, SEVERITY = (pl.col(name) for name in ("id", "group", "time", "severity"))
APART = {"mu": {"a": [0, 1, 2], "b": [3, 2, 1]}, "delta": 0.5, "gamma": 0.4}


def fit_of(events, **options):
    return pr.joint(events, severity="severity", group="group", **options)


def cautioned(events, words, **options):
    with pytest.warns(pr.RecurWarning) as caught:
        fit = fit_of(events, **options)
    [caution] = [str(each.message) for each in caught if words in str(each.message)]
    assert f"CAUTION: {caution}" in repr(fit)
    return fit


def test_a_search_cut_short_has_no_errors_or_tests():
    fit = cautioned(pr.simulate.severities(), "did not converge", max_iterations=1)
    assert not fit.converged
    assert fit.tidy()["std_error"].count() == fit.means()["rate_se"].count() == 0
    assert fit.test_profiles()["p_value"].count() == 0
    assert "The fit did not converge." in fit.plot.link(title="Mine").title.subtitle


def test_equal_means_leave_delta_and_gamma_unidentified_but_not_the_rest():
    # As in the paper's Table X, the groups differ in rate and hardly at all in severity.
    events = pr.simulate.severities(
        62, mu={"a": [1.8] * 4, "b": [1.801] * 4}, delta=-899.5, gamma=500
    )
    fit = cautioned(events, "`delta` and `gamma` are not identified")
    means = fit.means()
    assert fit.converged
    assert ((means["mu"] - 1.8).abs() < 3 * means["mu_se"]).all()
    assert (np.abs(means["rate"] - np.exp(np.repeat([0.5, 1], 4))) < 3 * means["rate_se"]).all()


def test_cells_off_the_line():
    events = pr.simulate.severities(200, **APART).with_columns(SEVERITY + 3 * (GROUP == "a"))
    cautioned(events, "do not lie on one line")


def test_severity_that_follows_a_subjects_count():
    events = pr.simulate.severities(200, **APART)
    cautioned(events.with_columns(SEVERITY + pl.len().over("id", "time") / 4), "leans towards")


def test_overdispersion_until_it_is_allowed_for():
    events = pr.simulate.severities(200, dispersion=0.5, **APART)
    poisson = cautioned(events, "times the Poisson variance").means()["rate_se"]
    for remedy in ({"se": "sandwich"}, {"counts": "negative_binomial"}):
        assert (fit_of(events, **remedy).means()["rate_se"] > 1.1 * poisson).all()


def test_counts_correlated_over_time_need_the_sandwich():
    seldom = pr.simulate.severities(100, **APART)
    often = pr.simulate.severities(100, seed=1, **APART | {"delta": 1.5})
    events = pl.concat([seldom, often.with_columns(ID + 100)])
    cautioned(events, "correlated over time", counts="negative_binomial")
    assert "CAUTION" not in repr(fit_of(events, counts="negative_binomial", se="sandwich"))


def test_a_cell_without_events_differs_from_one_that_nobody_attended():
    events = pr.simulate.severities(100, **APART).filter((GROUP == "b") | (TIME > 1))
    empty = cautioned(events, "nobody has an event at (`group`, `time`) 'a,1'", absent="zero")
    unseen = fit_of(events, absent="unobserved")
    assert empty.means().row(0) == ("a", 1, None, None, 0, None)
    assert unseen.means().row(0) == ("a", 1, None, None, None, None)
    assert "Nobody was observed at" in repr(unseen)
    assert_allclose(empty.means()[1:, 2:], unseen.means()[1:, 2:])
    assert empty.test_profiles()["df"].to_list() == [1, 2, 3]
    assert empty.wald("mu[a,1]")["p_value"].item() is None


@pytest.mark.parametrize(
    ("absent", "words"), [("zero", "every subject has"), ("unobserved", "every observed occasion")]
)
def test_a_log_that_omits_whoever_had_no_event(absent, words):
    events = pr.simulate.severities(600, **APART | {"delta": -1})
    cautioned(events.drop_nulls(), words, absent=absent)
    assert "CAUTION" not in repr(fit_of(events))


def test_few_subjects():
    cautioned(pr.simulate.severities(6, **APART), "only 6 subjects have events")
    cautioned(pr.simulate.severities(16, **APART), "sandwich standard errors there", se="sandwich")


def test_estimates_on_a_bound_are_exact_and_explained():
    events = pr.simulate.severities(100, rho_star=0, **APART)
    # Pulling each subject's mean to the overall one makes occasions negatively correlated.
    residual = SEVERITY - SEVERITY.mean().over("group", "time")
    fit = fit_of(events.with_columns(SEVERITY - residual.mean().over("id") / 2))
    assert fit.tidy().row(4)[:3] == ("rho_star", 0, None)
    assert fit.tidy()["std_error"].null_count() == 1
    assert "on a bound: `rho_star` is 0" in repr(fit)


def test_sparse_data_reach_the_higher_of_two_maxima():
    by_time = {
        1: [(11, 0.57), (19, -0.3)],
        2: [(1, 0.7), (6, 0.73), (8, 1.79), (12, -0.01), (23, 1.24)],
        3: [(11, -0.21), (14, -0.48), (18, 1.64), (21, 0.74), (28, 1.62)],
        4: [(7, 1.42), (8, 2.16), (15, 1.66), (22, 1.81), (27, 0.9)],
        5: [(2, -0.89), (5, 0.46), (9, 0.8), (9, 0.7), (13, 0.28)],
    }
    rows = [
        (subject, "a", time, severity)
        for time, found in by_time.items()
        for subject in range(30)
        for severity in [value for who, value in found if who == subject] or [None]
    ]
    events = pl.DataFrame(rows, schema=["id", "group", "time", "severity"], orient="row")
    # The maximum nearest the crude means is 2 units below this point.
    theta = {"delta": -1.7, "gamma": -0.3, "sigma2": 0.5, "rho": 0.997, "rho_star": 0.997}
    theta |= {f"mu[a,{time}]": mu for time, mu in enumerate([1.2, 0.95, 0.4, 1.3, 0.15], 1)}
    assert fit_of(events).loglik > by_hand.logliks(by_hand.subjects(events), theta).sum() > -82
