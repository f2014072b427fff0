import numpy as np
import polars as pl
import pytest
from numpy.testing import assert_allclose
from scipy.special import expit

import polars_recur as pr
from benchmarks.papers.ziegler import history_dropout
from tests.by_hand.dropout import ragged

PANEL = pr.Panel(ragged(), block_rows=200).ipw("y", "~ y + arm", missed="~ y", name="w")


def test_the_summaries_describe_the_weights():
    weighting, table = PANEL.weighting("w"), PANEL.collect()
    w = table["w"].to_numpy()
    quantiles = np.quantile(w, [0, 0.01, 0.25, 0.5, 0.75, 0.99, 1])
    expected = [len(w), w.mean(), *quantiles, w.sum() ** 2 / (w @ w)]
    assert_allclose(weighting.summary().row(0), expected)
    column = pl.col("w")
    by_time = table.group_by("time").agg(
        pl.len(),
        a=column.sum(),
        b=column.mean(),
        c=column.min(),
        d=column.max(),
        e=column.sum() ** 2 / (column**2).sum(),
    )
    assert_allclose(weighting.by_time(), by_time.sort("time"))
    assert weighting.model.wald("arm")["df"].item() == 2
    assert weighting.missed_model.tidy()["term"].to_list() == ["Intercept", "y"]


def test_the_report_has_the_models_and_both_charts(tmp_path):
    page = PANEL.weighting("w").report(tmp_path / "weights.html").read_text()
    assert page.count("<svg") == 2
    assert "Missed visits: log odds ratios" in page


def test_a_missing_step_is_named():
    with pytest.raises(pr.RecurError, match="choose from 'w'"):
        PANEL.weighting("weights")
    with pytest.raises(pr.RecurError, match=r"call `\.ipw"):
        pr.Panel(ragged(5)).weighting()


@pytest.mark.parametrize("model", ["logistic", "additive"])
def test_weights_remove_the_bias_of_a_marginal_additive_fit(model):
    table = history_dropout(10_000, seed=0)
    full = table.recur.additive("true_y ~ x").tidy()["estimate"][0]
    panel = pr.Panel(table).lag("y", fill=0).ipw("y", "~ y * y_lag1", model=model)
    plain, weighted = (panel.additive("y ~ x", weights=w).tidy() for w in (None, "ipw"))
    assert abs(weighted["estimate"][0] - full) < 2 * weighted["std_error"][0]
    assert abs(plain["estimate"][0] - full) > 6 * plain["std_error"][0]


def test_weights_remove_the_bias_of_missed_visits_and_late_entry():
    rng, n = np.random.default_rng(0), 20_000
    ill = rng.random(n) < 0.5
    y = rng.random((n, 4)) < expit(3 * ill - 2 + 2 * rng.normal(size=n))[:, None]
    entry, seen, latest = rng.random(n) < 0.2 + 0.5 * ill, np.zeros((n, 4), bool), y[:, 0]
    for time in range(4):
        attends = rng.random(n) > 0.1 + 0.5 * latest
        seen[:, time] = (time == entry) | (time == 3) | ((time > entry) & attends)
        latest = np.where(seen[:, time], y[:, time], latest)
    subject, time = np.nonzero(seen)
    table = pl.DataFrame({"id": subject, "time": time, "y": y[seen], "ill": ill[subject]})
    panel = pr.Panel(table).ipw("y", "~ 1", missed="~ y", entry="~ ill")
    for weights, is_right in (("ipw", True), (None, False)):
        fit = panel.gee("y ~ 0 + C(time)", weights=weights).tidy()[:3]
        errors = np.abs(expit(fit["estimate"].to_numpy()) - y.mean(0)[:3])
        assert errors.max() < 0.01 if is_right else min(errors[0], errors[2]) > 0.03


def test_the_weights_work_in_the_logistic_model():
    panel = pr.Panel(pr.simulate.trial(400)).ipw("y", "~ y")
    mean = (pl.col("y") * pl.col("ipw")).sum() / pl.col("ipw").filter(pl.col("y") >= 0).sum()
    expected = panel.collect().group_by("time").agg(mean).sort("time")["y"]
    coefficients = panel.logistic("y ~ 1", weights="ipw").coefficients()
    assert_allclose(expit(coefficients["estimate"].to_numpy()), expected, rtol=1e-7)


def test_a_fit_repeats_the_cautions_of_its_weights():
    with pytest.warns(pr.RecurWarning, match="nobody is observed at `end`"):
        fit = pr.Panel(ragged()).ipw("y", "~ y", end=9).gee("y ~ x", weights="ipw")
    assert fit.cautions[0].startswith("nobody is observed at `end`")


def test_a_truncation_that_may_bias_a_fit_is_reported():
    panel = pr.Panel(ragged(1000))
    whole, cut = (panel.ipw("y", "~ y + x", truncate=share) for share in (0.999, 0.8))
    assert whole.gee("y ~ x", weights="ipw").cautions == []
    share = 1 - cut.collect()["ipw"].sum() / panel.ipw("y", "~ y + x").collect()["ipw"].sum()
    for result in (cut.gee("y ~ x", weights="ipw"), cut.weighting()):
        assert result.cautions[0].startswith(f"truncation cut {share:.1%} of the total weight")
