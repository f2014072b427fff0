import numpy as np
import polars as pl
import pytest
from numpy.testing import assert_allclose
from polars.testing import assert_frame_equal
from scipy import stats
from scipy.special import expit

import polars_recur as pr
from polars_recur.design import pooled
from tests.by_hand import dropout as by_hand

# One large site, and many homes whose members are not neighbours in the table.
SITE = pl.when(pl.col("id") % 4 == 0).then(-1).otherwise(pl.col("id") % 37)
TABLE = by_hand.ragged(120).with_columns(site=SITE, few=pl.col("id") % 6)
PEOPLE = by_hand.subjects(TABLE)
SITES, OF_SUBJECT = np.unique([rows[0]["site"] for rows in PEOPLE], return_inverse=True)
MEMBER = np.eye(len(SITES))[OF_SUBJECT].T
WEIGHTS, SCORES, (GAMMA, GAMMA_COVARIANCE) = by_hand.dropout(TABLE, lambda r: [1, r["y"]], end=5)
VISITS = by_hand.planned_visits(TABLE, WEIGHTS, end=5)
FORMULA = "y ~ x + I(time**2)"
PANELS = {
    "memory": lambda: pr.Panel(TABLE, cluster="site"),
    "cut": lambda: pr.Panel(TABLE, cluster="site", block_rows=70),
    "disk": lambda: pr.Panel(TABLE.sort("time").lazy(), cluster="site", block_rows=70),
}


@pytest.fixture(scope="module")
def by_site():
    beta, _, alpha = by_hand.gee(VISITS, "exchangeable")
    scores, breads = by_hand.terms(VISITS, "exchangeable", beta, alpha)
    return beta, MEMBER @ scores, np.tensordot(MEMBER, breads, 1)


@pytest.mark.parametrize("where", PANELS)
def test_weighted_errors_and_influence_equal_sums_by_site(by_site, where, monkeypatch):
    monkeypatch.setattr(pooled, "_SHARE_VALUES", 45)  # five subjects at a time
    beta, scores, breads = by_site
    fit = PANELS[where]().ipw("y", "~ y").gee(FORMULA, corr="exchangeable", weights="ipw")
    rest = scores - MEMBER @ SCORES @ np.linalg.lstsq(MEMBER @ SCORES, scores)[0]
    influence = np.linalg.solve(breads.sum(0), rest.T)
    assert (fit.corrected, fit.n_clusters) == (True, len(SITES))
    assert_allclose(fit.tidy()["estimate"], beta, rtol=1e-6)
    assert_allclose(fit.vcov(), influence @ influence.T, rtol=1e-6)

    deleted = np.linalg.solve(breads.sum(0) - breads, rest[..., None])[..., 0]
    assert_allclose(fit.vcov("jackknife"), deleted.T @ deleted * (1 - 1 / len(SITES)), rtol=1e-6)

    steps = np.linalg.solve(breads.sum(0) - breads, scores[..., None])[..., 0]
    precision = np.linalg.inv(influence @ influence.T)
    table = fit.influence().sort("site")
    assert table[:, :2].rows() == TABLE.group_by("site").len().sort("site").rows()
    assert_allclose(table["cook"], np.vecdot(steps @ precision, steps), rtol=1e-5)


@pytest.mark.parametrize("where", ["memory", "cut"])
def test_the_iterated_cook_statistic_refits_without_the_site(where):
    fit = PANELS[where]().gee("y ~ x", corr="ar1")
    for site, _, cook in fit.influence(iterate=True, top=2).rows():
        other = TABLE.filter(pl.col("site") != site).recur.gee("y ~ x", corr="ar1")
        change = (other.tidy()["estimate"] - fit.tidy()["estimate"]).to_numpy()
        assert cook == pytest.approx(change @ np.linalg.solve(fit.vcov(), change), rel=1e-5)


@pytest.mark.parametrize("where", PANELS)
def test_the_dropout_model_has_errors_by_site(where):
    weighting = PANELS[where]().ipw("y", "~ y").weighting()
    model, scores = weighting.model, MEMBER @ SCORES
    assert weighting.n_clusters == len(SITES)
    assert_allclose(model.vcov("model"), GAMMA_COVARIANCE, rtol=1e-7)
    assert_allclose(
        model.vcov(), GAMMA_COVARIANCE @ scores.T @ scores @ GAMMA_COVARIANCE, rtol=1e-7
    )
    deleted = []
    for site, score in zip(SITES, scores, strict=True):
        others = TABLE.filter(pl.col("time") < 5, pl.col("site") != site)
        x = np.column_stack([np.ones(len(others)), others["y"]])
        deleted.append(np.linalg.solve(x.T * expit(x @ GAMMA) * expit(-x @ GAMMA) @ x, score))
    variance = np.square(deleted).sum(0) * (1 - 1 / model.n_clusters)
    assert_allclose(weighting.tidy("jackknife")["std_error"], np.sqrt(variance), rtol=1e-7)


def test_a_twin_in_the_same_cluster_adds_nothing():
    def fit(panel):
        return panel.ipw("y", "~ y", missed="~ y").gee(FORMULA, corr="unstructured", weights="ipw")

    twins = pl.concat([TABLE.with_columns(twin=pl.lit(name)) for name in "ab"])
    single, double = fit(pr.Panel(TABLE)), fit(pr.Panel(twins, id=["id", "twin"], cluster="id"))
    for se in ("robust", "jackknife"):
        assert_frame_equal(double.tidy(se), single.tidy(se))
        assert_frame_equal(*(f.standardize("x", [0, 1], se=se) for f in (double, single)))


def test_an_id_of_two_columns_is_kept_in_tables_and_charts():
    table = TABLE.with_columns(home=pl.col("id") // 3, child=pl.col("id") % 3)
    fit, plain = table.recur.gee("y ~ x", id=["home", "child"]), table.recur.gee("y ~ x")
    ours, expected = (each.influence(iterate=True, top=3) for each in (fit, plain))
    assert (ours["home"] * 3 + ours["child"]).to_list() == expected["id"].to_list()
    assert_allclose(ours["cook"], expected["cook"], rtol=1e-6)
    assert fit.residuals().columns[:3] == ["home", "child", "time"]
    assert "home/child" in fit.plot.influence().to_json()


def test_the_jackknife_goes_with_t_and_f():
    fit = pr.Panel(TABLE, cluster="few").gee("y ~ x + arm")
    estimate, matrix = fit.tidy()["estimate"].to_numpy(), fit.vcov("jackknife")
    high = estimate + stats.t.ppf(0.975, 5) * np.sqrt(np.diag(matrix))
    assert_allclose(fit.odds_ratios(se="jackknife")["conf_high"], np.exp(high))
    assert fit.contrast({"x": 1}, se="jackknife")["conf_high"].item() == pytest.approx(high[1])
    assert f"{high[1]:.6f}"[:-1] in fit.plot.estimates(se="jackknife").to_json()
    square = estimate[2:] @ np.linalg.solve(matrix[2:, 2:], estimate[2:])
    p_value = stats.f.sf(square * 4 / 10, 2, 4)
    assert fit.wald("arm", se="jackknife")["p_value"].item() == pytest.approx(p_value)
    path = fit.eliminate(alpha=0, keep="x", se="jackknife").path
    assert path["p_value"].to_list() == pytest.approx([p_value])
    assert [c for c in fit.cautions if "6 clusters" in c and 'se="jackknife"' in c]


def test_a_term_for_each_site_leaves_the_other_terms_their_jackknife():
    formula, options = "y ~ x + C(few)", {"family": "gaussian"}
    with pytest.warns(pr.RecurWarning, match=r"'Intercept', 'C\(few.* rests on one cluster"):
        fit = pr.Panel(TABLE, cluster="few").gee(formula, **options)
    with pytest.warns(pr.RecurWarning, match="has no jackknife standard error"):
        errors = fit.tidy("jackknife")["std_error"]
    rests = (TABLE.filter(pl.col("few") != site) for site in range(6))
    slopes = np.array([rest.recur.gee(formula, **options).tidy()[1, 1] for rest in rests])
    assert errors[1] == pytest.approx(np.sqrt(5 / 6 * np.sum((slopes - fit.tidy()[1, 1]) ** 2)))
    assert errors.null_count() == 6


def test_too_few_or_too_unequal_clusters_are_reported():
    with pytest.warns(pr.RecurWarning, match="has one value"):
        fit = pr.Panel(TABLE.with_columns(few=0), cluster="few").gee("y ~ x")
    assert fit.tidy()["std_error"].null_count() == 2
    fit = pr.Panel(TABLE, cluster="few").gee("y ~ x + C(time)")
    assert "6 clusters are too few for 7 terms" in fit.cautions[0]
    assert fit.tidy()["std_error"].null_count() == 0
    table = TABLE.with_columns(site=pl.when(pl.col("id") < 60).then("id").otherwise(-1))
    assert "differ so much in size" in pr.Panel(table, cluster="site").gee("y ~ x").cautions[0]


def test_a_term_that_rests_on_a_few_clusters_of_many_is_reported():
    table = pr.simulate.trial(200, dropout="none").with_columns(home=pl.col("id") % 50)
    panel = pr.Panel(
        table.with_columns(rare=pl.col("home") < 4, half=pl.col("home") < 25), cluster="home"
    )
    assert panel.gee("y ~ half + time").cautions == []
    # Four clusters with a share of 1/16 each and 46 with 1/46²: (1/4 + 1/46)² / (1/64 + 1/46³)
    (caution,) = panel.gee("y ~ rare", family="gaussian").cautions
    assert caution.startswith("'rare' rests on as few as 5 clusters of the 50")


def test_a_dropout_model_with_a_term_for_each_site_says_that_its_errors_are_too_small():
    weighting = pr.Panel(TABLE, cluster="few").ipw("y", "~ y + C(few)").weighting()
    assert weighting.cautions[0].startswith(
        "the robust standard error of 'Intercept', 'C(few)[T.1]'"
    )
