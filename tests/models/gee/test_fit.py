import numpy as np
import polars as pl
import pytest
from numpy.testing import assert_allclose
from scipy.special import expit

import polars_recur as pr
from tests.by_hand.dropout import ragged

TABLE = ragged()
TRIAL = pr.simulate.trial(200, dropout="none")


def estimates(fit):
    return fit.tidy().select("estimate", "std_error").to_numpy()


def test_complete_cases_are_the_subjects_with_every_visit():
    table = TABLE.with_columns(x=pl.when(pl.int_range(pl.len()) % 50 > 0).then("x"))
    complete = table.filter(pl.col("x").count().over("id") == 6)
    fit = table.recur.gee("y ~ x", corr="ar1", cases="complete", block_rows=60)
    assert fit.n_subjects == complete["id"].n_unique()
    assert_allclose(estimates(fit), estimates(complete.recur.gee("y ~ x", corr="ar1")))
    early = table.filter(pl.col("time") <= 2).filter(pl.col("x").count().over("id") == 3)
    assert table.recur.gee("y ~ x", cases="complete", end=2).n_rows == len(early)


@pytest.mark.parametrize(
    ("formula", "options", "named"),
    [
        ("y ~ y_lag1", {}, "'y_lag1'"),
        ("y ~ twice", {}, "'twice'"),
        ("y_onset ~ y_rate", {}, "'y_rate'"),
        ("y_onset ~ x", {"at_risk": "y_at_risk"}, "'y_at_risk'"),
    ],
)
def test_a_correlation_with_the_outcomes_own_history_is_called_biased(formula, options, named):
    panel = pr.Panel(TABLE).lag("y", fill=0).rate("y").episodes("y", clear=1)
    panel = panel.with_columns(twice=2 * pl.col("y_lag1"))
    panel.gee(formula, **options)
    with pytest.warns(pr.RecurWarning, match=f"^{named} depends on earlier outcomes"):
        fit = panel.gee(formula, corr="exchangeable", **options)
    assert "depends on earlier outcomes" in repr(fit)


def test_so_is_a_filter_on_that_history_but_not_the_history_of_a_covariate():
    panel = pr.Panel(TABLE).lag("y", fill=0).lag("x", fill=0)
    assert panel.filter(pl.col("x_lag1") < 1).gee("y ~ x_lag1", corr="ar1").converged
    with pytest.warns(pr.RecurWarning, match=r"filter.* depends on earlier outcomes"):
        panel.filter(y_lag1=0).filter(pl.col("x") < 1).gee("y ~ x", corr="ar1")


FLAGS = pl.selectors.ends_with("_lag1")


@pytest.mark.parametrize(
    ("change", "formula", "named"),
    [
        (lambda p: p.rate("x", at_risk="y"), "y ~ x_rate", "x_rate"),
        (lambda p: p.episodes("y").rate("x", at_risk="y_at_risk"), "y ~ x_rate", "x_rate"),
        (lambda p: p.with_columns((FLAGS * 2).name.suffix("_b")), "y ~ y_lag1_b", "y_lag1_b"),
        (lambda p: p.with_columns(z=pl.sum_horizontal(FLAGS)), "y ~ z", "z"),
        (lambda p: p.with_columns(z=pl.sum_horizontal("^._lag1$")), "y ~ z", "z"),
        (lambda p: p.with_columns(z=pl.sum_horizontal(FLAGS) + pl.col("x")), "y ~ z", "z"),
        (lambda p: p.filter(pl.all_horizontal(FLAGS < 1)), "y ~ x", "filter"),
    ],
)
def test_so_is_history_through_a_risk_set_or_a_selector(change, formula, named):
    panel = change(pr.Panel(TABLE).lag("y", fill=0).lag("x", fill=0))
    with pytest.warns(pr.RecurWarning, match=f"^'{named}.* depends on earlier outcomes"):
        panel.gee(formula, corr="exchangeable")


def test_a_selector_does_not_blame_the_columns_that_it_does_not_read():
    panel = pr.Panel(TABLE).lag("y", fill=0).lag("x", fill=0)
    doubled = panel.with_columns((FLAGS * 2).name.suffix("_b"))
    assert doubled.gee("y ~ x_lag1_b", corr="exchangeable").cautions == []
    assert panel.filter(pl.selectors.starts_with("x") < 1).gee("y ~ x", corr="ar1").cautions == []


def test_the_summary_counts_repeated_rows_and_glance_has_the_totals():
    panel = pr.Panel(pl.concat([TABLE, TABLE[:7]]), duplicates="last", block_rows=200)
    weighted = panel.ipw("y", "~ y")
    fit = weighted.gee("y ~ x", corr="exchangeable", weights="ipw")
    weighting = weighted.weighting()
    for each in (fit, panel.gee("y ~ x", cases="complete"), weighting, weighting.model):
        assert "7 rows with a repeated subject and time" in repr(each)
    n = TABLE["id"].n_unique()
    assert fit.glance().row(0) == (n, n, len(TABLE), True, fit.correlation, fit.dispersion, fit.qic)
    assert weighting.glance().columns[3:] == ["n_dropouts", "effective_size"]


def test_rows_not_at_risk_or_without_an_offset_are_left_out():
    table = TABLE.with_columns(risk=pl.col("time") != 2, o=pl.when(pl.col("time") != 4).then("x"))
    fit = table.recur.gee("y ~ x", corr="ar1", at_risk="risk", offset="o")
    plain = table.filter("risk").drop_nulls().recur.gee("y ~ x", corr="ar1")
    assert_allclose(estimates(fit), estimates(plain) - [[0, 0], [1, 0]])
    assert "with null covariates (`o`" in repr(fit)


@pytest.mark.parametrize("corr", ["independence", "exchangeable"])
@pytest.mark.parametrize(("origin", "unit"), [(0, 1e-12), (1e9, 1), (0, 1e12)])
def test_units_and_origins_change_no_test(corr, origin, unit):
    moved = TABLE.with_columns(pl.col("x", "y") * unit + origin)
    fits = [each.recur.gee("y ~ x + arm", family="gaussian", corr=corr) for each in (TABLE, moved)]
    assert_allclose(*(fit.tidy()["statistic"][1:] for fit in fits), rtol=1e-4)


def test_ratios_joint_tests_and_contrasts():
    fit, releveled = (TABLE.recur.gee(f"y ~ {arm}") for arm in ("arm", "C(arm, ref='b')"))
    a, b, c = (p / (1 - p) for p in TABLE.group_by("arm").agg(pl.mean("y")).sort("arm")["y"])
    assert_allclose(fit.odds_ratios()["odds_ratio"], [a, b / a, c / a])
    contrast = fit.contrast({"arm[T.c]": 1, "arm[T.b]": -1})
    assert_allclose(contrast.drop("term"), releveled.tidy()[2].drop("term"))
    beta = fit.tidy()["estimate"].to_numpy()[1:]
    assert fit.wald("arm")[0, 0] == pytest.approx(beta @ np.linalg.solve(fit.vcov()[1:, 1:], beta))
    rates = TABLE.recur.gee("y ~ 1", family="poisson")
    assert rates.rate_ratios()["rate_ratio"].item() == pytest.approx(TABLE["y"].mean())
    with pytest.raises(pr.RecurError, match="needs a binomial fit"):
        rates.odds_ratios()


def test_qic_is_pans():
    fit = TABLE.recur.gee("y ~ x", corr="exchangeable")
    x, y = np.column_stack([np.ones(len(TABLE)), TABLE["x"]]), TABLE["y"].to_numpy()
    p = expit(x @ fit.tidy()["estimate"].to_numpy())
    penalty = np.trace(x.T @ (x * (p * (1 - p))[:, None]) @ fit.vcov())
    assert fit.qic == pytest.approx(2 * penalty - 2 * np.log(np.where(y, p, 1 - p)).sum())


def test_elimination_ends_at_the_fit_of_its_formula():
    table = pr.simulate.trial(600).with_columns(site=(pl.col("id") % 3).cast(str), o=0.1)
    panel = pr.Panel(table).ipw("y", "~ y")
    options = {"corr": "exchangeable", "weights": "ipw", "offset": "o"}
    full = panel.gee("y ~ treated * time + C(site)", **options)
    result = full.eliminate(alpha=0.001, keep="time")
    assert result.formula == "y ~ treated + time"
    assert dict(result.path.select("term", "df").rows()) == {"C(site)": 2, "treated:time": 1}
    assert_allclose(estimates(result.fit), estimates(panel.gee(result.formula, **options)))


def test_subjects_with_a_thousand_visits():
    rng = np.random.default_rng(0)
    noise = rng.normal(size=(1000, 50))
    for day in range(1, 1000):
        noise[day] = 0.8 * noise[day - 1] + 0.6 * noise[day]
    time, subject = np.nonzero(rng.random(noise.shape) < 0.5)
    table = pl.DataFrame({"id": subject, "time": time, "y": noise[time, subject]})
    fit = table.recur.gee("y ~ 1", family="gaussian", corr="ar1")
    assert fit.correlation == pytest.approx(0.8, abs=0.02)


@pytest.mark.parametrize("corr", ["exchangeable", "ar1"])
def test_with_one_visit_each_there_is_no_correlation(corr):
    table = TABLE.unique("id", keep="first", maintain_order=True)
    with pytest.warns(pr.RecurWarning, match="no subject has two visits"):
        fit = table.recur.gee("y ~ x", corr=corr)
    assert fit.correlation == 0
    assert_allclose(estimates(fit), estimates(table.recur.gee("y ~ x")))


@pytest.mark.parametrize("corr", ["exchangeable", "ar1"])
@pytest.mark.parametrize("alternates", [0, 1])
def test_constant_or_alternating_subjects_have_no_working_covariance(corr, alternates):
    table = TRIAL.with_columns(y=((pl.col("id") % 5 < 2) + alternates * pl.col("time")) % 2)
    with pytest.raises(pr.FitError, match=r"estimated at (1|-1|-0.3333), .*singular"):
        table.recur.gee("y ~ treated", corr=corr)


@pytest.mark.parametrize(
    ("y", "formula", "family", "term"),
    [
        (pl.col("y") * (pl.col("arm") != "b"), "y ~ x + arm", "binomial", r"of 'arm\[T.b\]' is"),
        (pl.col("y") * (pl.col("arm") != "b"), "y ~ x + arm", "poisson", r"of 'arm\[T.b\]' is"),
        (pl.col("x") > 0.3, "y ~ x", "binomial", "'x' is infinite"),
        (0, "y ~ 1", "binomial", "'Intercept' is infinite"),
        (1, "y ~ 1", "binomial", "'Intercept' is infinite"),
        (0, "y ~ 1", "poisson", "'Intercept' is infinite"),
    ],
)
def test_separation_names_the_term(y, formula, family, term):
    with pytest.raises(pr.FitError, match=term):
        TABLE.with_columns(y=y).recur.gee(formula, family=family, corr="exchangeable")


@pytest.mark.parametrize("corr", ["independence", "ar1"])
def test_a_fit_that_has_not_converged_says_so(corr):
    with pytest.warns(pr.RecurWarning, match="did not converge"):
        fit = TABLE.recur.gee("y ~ x", corr=corr, max_iterations=1)
    assert not fit.converged
    assert "CAUTION" in repr(fit)


def test_a_term_that_rests_on_one_subject_is_reported():
    table = TRIAL.with_columns(lone=pl.col("id") == 1, y=(pl.col("y") + pl.col("time")) % 2)
    table = table.with_columns(y=pl.when("lone").then(pl.col("time") % 2).otherwise("y"))
    with pytest.warns(pr.RecurWarning, match="error of 'lone' is too small"):
        fit = table.recur.gee("y ~ lone")
    assert fit.influence(top=1, iterate=True).row(0) == (1, 4, None)


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        ("y ~ x + I(2 * x)", {}, r"'I\(2 \* x\)' is constant or a combination"),
        ("x ~ y", {}, "must hold 0/1"),
        ("time ~ x", {}, 'for counts pass family="poisson"'),
        ("x ~ y", {}, 'for measurements pass family="gaussian"'),
        ("y ~ x", {"link": "inverse"}, "must be one of"),
        ("y ~ x", {"link": "logit", "family": "poisson"}, "are 'log', 'identity'"),
        ("x ~ y", {"family": "poisson"}, "cannot be negative"),
        ("y ~ x", {"corr": "toeplitz"}, "must be one of"),
        ("y ~ x", {"offset": "arm"}, "must be a number"),
        ("y ~ x", {"offset": "log_time"}, "must be finite"),
        ("y ~ x", {"weights": "x"}, "not negative"),
        ("y ~ x", {"at_risk": "staggered", "cases": "complete"}, "no complete cases"),
    ],
)
def test_bad_input_is_refused(formula, options, message):
    staggered = (pl.col("id") + pl.col("time")) % 2
    table = TABLE.with_columns(log_time=pl.col("time").log(), staggered=staggered)
    with pytest.raises(pr.RecurError, match=message):
        table.recur.gee(formula, **options)


def test_the_report_survives_awkward_names(tmp_path):
    table = TABLE.rename({"id": 'a.b["c"]', "x": "x.1"})
    fit = table.recur.gee("y ~ `x.1` + arm", id='a.b["c"]')
    page = fit.report(tmp_path / "gee.html").read_text()
    assert page.count("<svg") == 2
    assert "Joint Wald tests" in page
    assert "Robust Cook statistic" in page


def test_a_joint_test_of_many_terms_and_a_small_weighted_fit_point_to_the_jackknife():
    assert TABLE.recur.gee("y ~ arm").cautions == []
    (caution,) = TABLE.recur.gee("y ~ C(time):x").cautions
    assert "the robust test of the 6 terms of `C(time):x`" in caution
    weighted = pr.Panel(TABLE).ipw("y", "~ y").gee("y ~ x", weights="ipw")
    assert "a few percent too small" in repr(weighted)
