import numpy as np
import polars as pl
import pytest
from numpy.testing import assert_allclose

import polars_recur as pr
from polars_recur.solvers import links
from tests.by_hand.dropout import ragged
from tests.data import real

TABLE = ragged()


@pytest.mark.parametrize(
    ("family", "eta"),
    [
        (links.LogBinomial(), [-9, -1, -0.01]),
        (links.IdentityBinomial(), [0.01, 0.4, 0.99]),
        (links.CloglogBinomial(), [-9, 0, 2]),
        (links.ProbitBinomial(), [-5, 0.3, 5]),
        (links.IdentityPoisson(), [0.01, 1, 50]),
    ],
)
@pytest.mark.parametrize("y", [0.0, 1.0])
def test_the_derivatives_equal_differences(family, eta, y):
    eta, y, step = np.array(eta), np.full(3, y), 1e-6

    def slope(function):
        return (function(eta + step) - function(eta - step)) / (2 * step)

    score, information = family.observed(eta, y)
    close = {"rtol": 1e-5, "atol": 1e-8}
    assert_allclose(score, slope(lambda at: family.quasi_likelihood(at, y)), **close)
    assert_allclose(information, -slope(lambda at: family.observed(at, y)[0]), **close)
    assert_allclose(family.mean(eta)[1], slope(lambda at: family.mean(at)[0]), **close)


def test_ratios_and_differences_of_groups_are_those_of_their_shares():
    a, b, c = TABLE.group_by("arm").agg(pl.mean("y")).sort("arm")["y"]
    fits = [TABLE.recur.gee("y ~ arm", family=f, link="log") for f in ("binomial", "poisson")]
    assert_allclose(fits[0].risk_ratios()["risk_ratio"], [a, b / a, c / a])
    assert_allclose(*(fit.risk_ratios().drop("term") for fit in fits))
    assert "Risk ratios" in repr(fits[0])
    differences = TABLE.recur.gee("y ~ arm", link="identity").tidy()
    assert_allclose(differences["estimate"], [a, b - a, c - a])
    with pytest.raises(pr.RecurError, match=r"log link; use `risk_ratios\(\)`"):
        fits[0].odds_ratios()
    with pytest.raises(pr.RecurError, match='needs link="log"'):
        TABLE.recur.gee("y ~ arm").risk_ratios()


@pytest.mark.parametrize("link", ["log", "identity"])
def test_an_offset_that_starts_the_search_out_of_range_only_moves_a_coefficient(link):
    table = TABLE.with_columns(odd=pl.col("id") % 2).with_columns(o=5.0 * pl.col("odd"))
    plain, moved = (table.recur.gee("y ~ odd", link=link, offset=o).tidy() for o in (None, "o"))
    assert_allclose(moved["estimate"], plain["estimate"].to_numpy() - [0, 5])
    table = table.with_columns(o=pl.col("time") * 0.09)
    fit = table.recur.gee("y ~ 0 + I(1 + time)", link="log", offset="o")
    rows = fit.residuals()
    score = (1 + rows["time"]) * rows["residual"] / (1 - rows["fitted"])
    assert score.sum() == pytest.approx(0, abs=1e-5)


def test_a_chance_above_one_is_refused_with_a_remedy_that_works():
    table = real("geepack", "respiratory")
    panel = pr.Panel(table, id=["center", "id"], time="visit")
    formula = "outcome ~ treat + sex + age + baseline"
    with pytest.raises(pr.FitError, match=r'between 0 and 1.*family="poisson"'):
        panel.gee(formula, link="log")
    assert panel.gee(formula, link="log", family="poisson").converged


@pytest.mark.parametrize(
    ("value", "link", "message"),
    [
        (0, "log", "is infinite"),
        (0, "cloglog", "is infinite"),
        (1, "cloglog", "is infinite"),
        (1, "probit", "is infinite"),
        (1, "log", 'family="poisson"'),
        (0, "identity", 'family="gaussian"'),
        (1, "identity", 'family="gaussian"'),
    ],
)
def test_a_group_that_never_varies_is_refused(value, link, message):
    table = TABLE.with_columns(y=pl.when(pl.col("arm") == "b").then(value).otherwise("y"))
    with pytest.raises(pr.FitError, match=message):
        table.recur.gee("y ~ arm", link=link)


def test_an_unstructured_correlation_has_its_limits():
    diary = pr.simulate.cohort(30, 60)
    with pytest.raises(pr.DataError, match="at most 40 times"):
        diary.recur.gee("ill ~ 1", id="child", time="day", corr="unstructured")
    pigs = pr.Panel(real("geepack", "dietox"), id="Pig", time="Time")
    with pytest.raises(pr.FitError, match="singular or worse"):
        pigs.gee("Weight ~ Time", family="gaussian", corr="unstructured")


def test_two_times_that_no_subject_shares_have_no_correlation():
    table = TABLE.filter(pl.col("time") != 5 * (pl.col("id") % 2))
    fit = table.recur.gee("y ~ x", corr="unstructured")
    assert np.argwhere(np.isnan(fit.correlation)).tolist() == [[0, 5], [5, 0]]
    assert fit.glance()["correlation"].item() is None


def test_few_subjects_for_an_unstructured_correlation_are_reported():
    assert TABLE.recur.gee("y ~ x", corr="unstructured").cautions == []
    (caution,) = pr.simulate.trial(50).recur.gee("true_y ~ 1", corr="unstructured").cautions
    assert caution.startswith("50 subjects are few for an unstructured correlation of 4 times")


def test_the_correlations_are_labelled_with_times_of_any_type():
    table = TABLE.with_columns(time=pl.duration(days="time"))
    assert "5d" in repr(table.recur.gee("y ~ x", corr="unstructured"))
