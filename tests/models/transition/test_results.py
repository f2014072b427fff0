"""What a fit offers: tests, sensitivity, the bootstrap, charts and the report."""

import json

import numpy as np
import polars as pl
import pytest
from numpy.testing import assert_allclose
from scipy.stats import chi2

import polars_recur as pr


def refit(visits, **options):
    return visits.recur.transition("y ~ treated + x", status="status", **options)


def test_tidy_has_the_four_models(fit):
    assert fit.tidy().columns[:4] == ["model", "term", "estimate", "std_error"]
    models = fit.tidy()["model"].unique(maintain_order=True).to_list()
    assert models == ["event", "miss", "dropout", "return"]
    assert_allclose(np.sqrt(np.diag(fit.vcov())), fit.tidy()["std_error"])


def test_wald_names_terms_by_model(fit):
    for name, model in [("x", "event"), ("return/x", "return")]:
        z = fit.tidy().filter(model=model, term="x")["statistic"].item()
        assert fit.wald(name)["statistic"].item() == pytest.approx(z**2)
    assert fit.wald("y").equals(fit.wald("miss/y", "dropout/y", "return/y"))


def test_eta_is_tested_by_likelihood_ratio(visits, fit):
    statistic = 2 * (fit.loglik - refit(visits, eta=0).loglik)
    assert fit.test_eta().row(0) == pytest.approx((statistic, 3, chi2.sf(statistic, 3)))

    partly = refit(visits, eta={"dropout": 1})
    null = refit(visits, eta={"miss": 0, "dropout": 1, "return": 0})
    assert partly.test_eta().row(0)[:2] == pytest.approx((2 * (partly.loglik - null.loglik), 2))
    with pytest.raises(pr.RecurError, match="nothing to test"):
        null.test_eta()


def test_eta_fixed_at_its_estimate_gives_the_same_fit(visits, fit):
    etas = dict(fit.tidy().filter(term="y").select("model", "estimate").rows())
    fixed = refit(visits, eta=etas)
    assert_allclose(fixed.tidy()["estimate"], fit.tidy()["estimate"], atol=1e-6)
    assert fixed.tidy().filter(term="y")["std_error"].is_null().all()
    assert "η is fixed" in repr(fixed)


def test_sensitivity_is_a_refit_at_each_eta(visits, fit):
    table = fit.sensitivity([-1, 2], signs={"return": -1, "dropout": 0})
    direct = refit(visits, eta={"miss": 2, "dropout": 0, "return": -2})
    assert table.filter(eta=2).drop("eta", "loglik").equals(direct.tidy())
    assert table.filter(eta=2)["loglik"][0] == direct.loglik
    assert table["loglik"].max() < fit.loglik
    for wrong in ([], [None], [100], "1"):
        with pytest.raises(pr.RecurError, match="`eta`"):
            fit.sensitivity(wrong)


def test_a_replicate_is_the_fit_to_resampled_subjects(visits, fit):
    ids = sorted(visits["id"].unique(), key=str)
    drawn = np.random.default_rng(5).spawn(2)[1].integers(len(ids), size=len(ids))
    sample = pl.DataFrame({"id": np.array(ids, dtype=np.int32)[drawn]}).with_row_index("new")
    expected = refit(sample.join(visits, on="id"), id="new").tidy()["estimate"]
    replicate = fit.bootstrap(2, seed=5).replicates().filter(draw=2)
    assert_allclose(replicate["estimate"], expected, atol=1e-6)


def test_bootstrap_errors_are_near_the_information_when_the_model_is_true(visits):
    fit = refit(visits, eta=1)
    before, boot = fit.tidy(), fit.bootstrap(100)
    # An error from 100 draws is itself uncertain by 7%.
    assert_allclose(boot.tidy()["std_error"], before["std_error"], rtol=0.25)
    spread = boot.replicates().filter(model="event", term="x")["estimate"].std()
    assert boot.tidy()["std_error"][2] == pytest.approx(spread)
    assert boot.tidy()["estimate"].equals(before["estimate"])
    assert fit.tidy().equals(before)
    assert "100 bootstrap samples" in repr(boot)


def test_bootstrap_depends_only_on_the_seed(visits, fit):
    other = visits.reverse().with_columns(pl.col("id").cast(pl.String))
    first = fit.bootstrap(3, seed=1).vcov()
    assert_allclose(refit(other, block_rows=1000).bootstrap(3, seed=1).vcov(), first, atol=1e-9)
    assert not np.allclose(fit.bootstrap(3, seed=2).vcov(), first)


def test_a_term_that_resamples_lose_gets_no_bootstrap_error(visits):
    mixed = visits.group_by("id").agg(pl.col("y").sum()).filter(y=5)["id"].min()
    table = visits.with_columns(rare=pl.col("id") == mixed)
    fit = table.recur.transition("y ~ rare", missing="~ 1", status="status", eta=0)
    with pytest.warns(pr.RecurWarning, match="bootstrap samples do not identify one of 'rare'"):
        boot = fit.bootstrap(12)
    assert boot.tidy()["std_error"][:3].is_null().to_list() == [False, True, False]
    assert "CAUTION" in repr(boot)
    assert "CAUTION" not in repr(fit)


def test_bootstrap_shows_progress(fit, monkeypatch):
    bars = []

    def bar(items, label):
        bars.append((label, len(items)))
        return items

    monkeypatch.setattr("polars_recur.models.transition.result.progress", bar)
    fit.bootstrap(2)
    assert bars == [("Bootstrap", 2)]


def drawn(chart):
    return pl.DataFrame(json.loads(chart.data.values))


def test_charts_draw_the_tables(visits, fit):
    panel, _ = fit.plot.sensitivity("x", eta=[0, 1]).concat
    expected = fit.sensitivity([0, 1]).filter(model="event", term="x")["estimate"]
    assert_allclose(drawn(panel)["estimate"], expected)

    shares = drawn(fit.plot.posterior()).filter(time=6)["estimate"]
    seen, unseen = visits.filter(time=6)["y"].drop_nulls(), fit.posterior().filter(time=6)
    both = (seen.sum() + unseen["probability"].sum()) / (len(seen) + len(unseen))
    assert_allclose(shares, [seen.mean(), unseen["probability"].mean(), both])


def test_the_report_survives_odd_names(visits, tmp_path):
    table = visits.rename({"x": 'a.b["c"]', "y": "<ill>", "time": "visit.no"})
    fit = table.recur.transition('`<ill>` ~ `a.b["c"]`', time="visit.no", status="status")
    page = fit.report(tmp_path / "fit.html").read_text()
    assert page.count("<svg") == 3
    assert "&lt;ill&gt;_lag1" in page
    assert "Likelihood ratio test" in page
