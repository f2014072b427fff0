"""Clusters, and ids of several columns."""

import numpy as np
import polars as pl
import pytest
from numpy.testing import assert_allclose

import polars_recur as pr
from tests.by_hand import joint as by_hand
from tests.by_hand.differences import assert_errors

MEANS = {"a": [1.0, 2.0], "b": [1.5, 2.5]}


def fit_of(events, **options):
    return pr.joint(events, severity="severity", group="group", **options)


@pytest.fixture(scope="module")
def events():
    table = pr.simulate.severities(80, mu=MEANS, delta=0, gamma=0.6, rho=0.6, rho_star=0.3)
    return table.with_columns(site=pl.col("id") % 10, number=pl.col("id") // 10)


def test_errors_by_cluster_equal_differences_of_the_dense_likelihood(events):
    fit = fit_of(events.lazy(), id=["site", "number"], cluster="site")
    people, site = by_hand.subjects(events), events["id"].unique(maintain_order=True) % 10
    names = fit.tidy()["term"]

    def logliks(point):
        return np.bincount(site, by_hand.logliks(people, dict(zip(names, point, strict=True))))

    assert_errors(fit, logliks, ["model", "robust"])
    assert fit.tidy().equals(fit.tidy("sandwich"))
    assert (fit.n_subjects, fit.n_clusters) == (80, 10)
    assert 'se="jackknife"' in fit.cautions[-1]


def test_in_a_large_study_the_jackknife_is_that_of_refits():
    """One Newton iteration equals a refit only to first order."""
    events = pr.simulate.severities(4000, mu=MEANS, delta=0, gamma=0.6).with_columns(
        site=pl.col("id") % 10
    )
    fit = fit_of(events, cluster="site", se="jackknife")
    refits = [fit_of(events.filter(pl.col("site") != site)).means() for site in range(10)]
    for name in ("mu", "rate"):
        changes = np.array([each[name] - fit.means()[name] for each in refits])
        assert_allclose(fit.means()[f"{name}_se"], np.sqrt(0.9 * (changes**2).sum(0)), rtol=0.02)
    assert not any("fewer than 40" in caution for caution in fit.cautions)


def test_twins_in_one_cluster_add_no_precision(events):
    twins = pl.concat([events.with_columns(twin=twin) for twin in (1, 2)])
    fit, single = fit_of(twins, id=["id", "twin"], cluster="id"), fit_of(events)
    for se in ("robust", "jackknife"):
        assert_allclose(fit.vcov(se), single.vcov(se), atol=1e-8)
    assert_allclose(fit.test_profiles()[:, 1:], single.test_profiles(se="robust")[:, 1:], rtol=1e-5)
    crude = [each.within_cluster_resampling()[:, 2:] for each in (fit, single)]
    assert_allclose(*crude)


def test_asking_for_the_information_ignores_clusters_and_says_so(events):
    fit = fit_of(events, cluster="site", se="observed")
    assert_allclose(fit.vcov(), fit_of(events).vcov())
    assert "ignore `site`" in fit.cautions[-1]
    assert "with 80 subjects, fewer than 100" in fit.cautions[0]


@pytest.mark.parametrize(
    ("site", "message"),
    [
        (pl.col("time"), "one cluster; found 80 subjects.*`id` 1, whose `site` is 1, 2"),
        (pl.when(pl.col("id") != 3).then("site"), "needs.*`site`.*`id` 3"),
    ],
)
def test_a_subject_needs_one_cluster(events, site, message):
    with pytest.raises(pr.DataError, match=message):
        fit_of(events.with_columns(site=site), cluster="site")


def test_single_precision_occasions_are_named_as_they_are_shown(events):
    fit = fit_of(events.with_columns((pl.col("time") / 10).cast(pl.Float32)))
    assert fit.contrast({"mu[a,0.2]": 1, "mu[a,0.1]": -1})["estimate"].item() > 0
