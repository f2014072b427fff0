"""Clusters, ids of several columns, and what the table says of itself."""

import numpy as np
import polars as pl
import pytest
from numpy.testing import assert_allclose

import polars_recur as pr
from tests.by_hand import interval as by_hand
from tests.by_hand.differences import assert_errors

FORMULA = "event ~ x + arm"


@pytest.fixture(scope="module")
def sites(visits):
    return visits.with_columns(site=pl.col("id") % 6, number=pl.col("id") // 6)


@pytest.mark.parametrize("block_rows", [None, 60])
def test_errors_of_each_kind_equal_differences_of_the_likelihood(sites, block_rows):
    shuffled = sites.sample(fraction=1, shuffle=True, seed=0).lazy()
    panel = pr.Panel(shuffled, id=["site", "number"], cluster="site", block_rows=block_rows)
    fit, subjects = panel.interval_logistic(FORMULA), by_hand.completed(sites, ["x", "arm"])
    subjects = {id: own for id, own in subjects.items() if own[1] > 0 or own[0][0][0] == 1}
    units = [{id: own for id, own in subjects.items() if id % 6 == site} for site in range(6)]
    assert_errors(fit, lambda beta: np.array([by_hand.loglik(unit, beta) for unit in units]))
    assert fit.tidy().equals(fit.tidy("robust"))
    assert fit.n_clusters == 6
    assert 'se="jackknife"' in fit.cautions[-1]


def test_tables_and_charts_carry_every_id_column(sites):
    fit = pr.Panel(sites, id=["site", "number"], cluster="site").interval_logistic(FORMULA)
    assert fit.event_probabilities().columns == ["site", "number", "time", "probability"]
    assert fit.imputed().columns == ["site", "number", "time", "x", "arm"]
    assert "site/number" in fit.plot.event_probabilities().to_json()


def test_a_term_that_rests_on_one_cluster_says_so(sites):
    fit = pr.Panel(sites, cluster="site").interval_logistic("event ~ C(site)")
    assert "rests on one or two clusters" in fit.cautions[0]
    fit = pr.Panel(sites, cluster="site").interval_logistic("event ~ arm + I(site == 1)")
    assert fit.tidy("jackknife")["std_error"].is_null().to_list() == [False, False, True]


def test_one_cluster_gives_no_robust_error(sites):
    fit = pr.Panel(sites.with_columns(site=1), cluster="site").interval_logistic(FORMULA)
    assert fit.tidy()["std_error"].is_null().all()
    assert "the same for everyone" in fit.cautions[0]


def test_repeated_rows_are_counted(visits):
    panel = pr.Panel(pl.concat([visits, visits.head(9)]), duplicates="last", block_rows=200)
    assert "9 rows with a repeated subject and time" in repr(panel.interval_logistic(FORMULA))


def test_a_spline_spans_its_straight_line(visits):
    straight = visits.recur.interval_logistic("event ~ spline(x, df=1) + arm")
    assert_allclose(straight.loglik, visits.recur.interval_logistic(FORMULA).loglik)
