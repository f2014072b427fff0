"""Clusters, ids of several columns, and what the table says of itself."""

import numpy as np
import polars as pl
import pytest
from numpy.testing import assert_allclose

import polars_recur as pr

OPTIONS = {"status": "status", "missing": "~ 1"}


@pytest.fixture(scope="module")
def homes(visits):
    return visits.with_columns(home=pl.col("id") % 50, child=pl.col("id") // 50)


@pytest.fixture(scope="module")
def clustered(homes):
    return pr.Panel(homes, id=["home", "child"], cluster="home", block_rows=300).transition(
        "y ~ x", **OPTIONS
    )


def test_clusters_change_only_the_errors(homes, clustered):
    plain = homes.recur.transition("y ~ x", **OPTIONS)
    assert_allclose(clustered.tidy("model")[:, 2:4], plain.tidy()[:, 2:4], atol=1e-7)
    assert clustered.glance().select("n_subjects", "n_clusters").row(0) == (400, 50)
    assert clustered.posterior().columns == ["home", "child", "time", "status", "probability"]
    assert clustered.test_eta().equals(clustered.wald("y", se="robust"))
    assert "robust, by `home`" in repr(clustered)
    assert clustered.plot.posterior().layer[0].encoding.x["title"] == "time"


def test_twins_in_one_cluster_add_no_precision(visits):
    twins = pl.concat([visits.with_columns(twin=twin) for twin in (1, 2)])
    fit = pr.Panel(twins, id=["id", "twin"], cluster="id").transition("y ~ x", eta=1, **OPTIONS)
    single = visits.recur.transition("y ~ x", eta=1, **OPTIONS)
    assert_allclose(fit.vcov(), single.vcov("robust"), atol=1e-9)
    assert_allclose(
        fit.sensitivity([1])["std_error"], single.tidy("robust")["std_error"], atol=1e-7
    )


def test_a_replicate_is_the_fit_to_resampled_clusters(homes, clustered):
    drawn = np.random.default_rng(5).spawn(2)[0].integers(50, size=50)
    sample = pl.DataFrame({"home": np.array(sorted(range(50), key=str), np.int32)[drawn]})
    table = sample.with_row_index("copy").join(homes, on="home")
    expected = pr.Panel(table, id=["copy", "child"]).transition("y ~ x", **OPTIONS).tidy()
    boot = clustered.bootstrap(2, seed=5)
    assert_allclose(boot.replicates().filter(draw=1)["estimate"], expected["estimate"], atol=1e-5)
    assert boot.tidy("robust").equals(clustered.tidy())


def test_a_bad_status_is_shown_by_both_id_columns(homes):
    wrong = homes.with_columns(status=pl.lit("missed"))
    with pytest.raises(pr.DataError, match=r"`home` \d+, `child` \d+, `time` 1"):
        pr.Panel(wrong, id=["home", "child"]).transition("y ~ x", **OPTIONS)


def test_repeated_rows_are_counted(visits):
    panel = pr.Panel(pl.concat([visits, visits.head(30)]), duplicates="first", block_rows=900)
    assert "30 rows with a repeated subject and time" in repr(panel.transition("y ~ 1", eta=0))


@pytest.mark.parametrize(
    ("verbs", "name"),
    [
        (lambda panel: panel.episodes("y"), "y_episode"),
        (lambda panel: panel.rate("y").with_columns(copy=pl.col("y_rate")), "copy"),
    ],
)
def test_any_stale_history_says_so(visits, verbs, name):
    panel = verbs(pr.Panel(visits.drop_nulls("y")))
    with pytest.warns(pr.RecurWarning, match=f"history columns .'{name}'"):
        panel.transition("y ~ x", missing=f"~ {name}", eta=0, last_run="dropout")


def test_a_source_that_can_be_read_once(visits, fit):
    stream = pl.scan_arrow_c_stream(visits.to_arrow().to_reader())
    assert stream.recur.transition("y ~ treated + x", status="status").loglik == fit.loglik
