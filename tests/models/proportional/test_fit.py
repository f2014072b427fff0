from datetime import date, datetime

import numpy as np
import polars as pl
import pytest
from numpy.testing import assert_allclose
from polars.testing import assert_frame_equal

import polars_recur as pr
from tests.models.proportional.by_hand import Dense, study

MODEL = "y ~ a + x"


def same(one, other):
    for se in ("robust", "model", "jackknife"):
        assert_frame_equal(one.tidy(se), other.tidy(se), rel_tol=1e-7, abs_tol=1e-9)


@pytest.mark.parametrize("block_rows", [None, 25])
def test_counts_gaps_strata_weights_and_clusters_by_hand(block_rows):
    rows = study(whole=True, broken=True)
    rows = rows.with_columns(y=pl.col("y") * (1 + (pl.col("x") > 1)))
    table = pr.Intervals(rows.lazy(), cluster="site", block_rows=block_rows)
    fit, dense = table.proportional(MODEL, strata="s", weights="w"), Dense(rows, rows["w"], True)
    assert_allclose(fit.tidy()["estimate"], dense.beta, rtol=1e-8)
    assert_allclose(fit.vcov(), dense.robust(rows["site"]), rtol=1e-7)
    assert_allclose(fit.vcov("jackknife"), dense.jackknife(rows["site"]), rtol=1e-7)
    assert_allclose(fit.residuals()["fitted"], dense.expected.sum(1), rtol=1e-7)
    assert_allclose(fit.predict(rows), dense.expected.sum(1), rtol=1e-7)
    assert "Breslow, for counts" in repr(fit)


@pytest.mark.parametrize("clock", ["total", "gap"])
@pytest.mark.parametrize("ties", ["efron", "breslow"])
def test_a_panel_a_split_and_the_blocks_change_nothing(clock, ties):
    rows = study(whole=True, broken=True).cast({"start": pl.Int64, "stop": pl.Int64})
    days = pr.from_intervals(rows, id="id", start="start", stop="stop", event="y")
    tables = [
        pr.Intervals(rows),
        pr.Panel(days.sample(fraction=1, shuffle=True, seed=0), block_rows=150),
        pr.Intervals(rows.cast({"start": float, "stop": float})).split("y", every=0.7),
    ]
    first, *others = (t.proportional(MODEL, strata="s", clock=clock, ties=ties) for t in tables)
    for other in others:
        same(first, other)
        for result in ("baseline", "test_proportional", "by_period"):
            frames = (getattr(fit, result)() for fit in (first, other))
            assert_frame_equal(*frames, check_dtypes=False)
        assert_frame_equal(first.diagnostics(2), other.diagnostics(2), check_dtypes=False)


@pytest.mark.parametrize("clock", ["total", "gap"])
def test_the_type_and_rounding_of_times_change_nothing(clock):
    rows, ends = study(whole=True), pl.col("start", "stop")
    noise = 1 + (pl.col("id") % 3 - 1) * 3e-16
    forms = [
        ends / 10 * noise,
        ends / 365.25 * noise + 2005,
        (ends / 10).cast(pl.Float32),
        (ends.cast(pl.Int32) + 18_000).cast(pl.Date),
        (ends.cast(pl.Int64) * 3_600_000_001 + 1_600_000_000_000_000).cast(pl.Datetime("us")),
    ]
    expected = pr.Intervals(rows).proportional(MODEL, clock=clock)
    for form in forms:
        same(pr.Intervals(rows.with_columns(form)).proportional(MODEL, clock=clock), expected)


def test_the_scale_of_covariates_and_weights_changes_nothing():
    rows = study()
    plain = pr.Intervals(rows).proportional(MODEL, weights="w")
    scaled = rows.with_columns(a=pl.col("a") + 1e7, x=pl.col("x") * 1e-9, w=pl.col("w") * 1e-12)
    other = pr.Intervals(scaled).proportional(MODEL, weights="w")
    assert_allclose(other.tidy()["statistic"], plain.tidy()["statistic"], rtol=1e-7)


@pytest.mark.parametrize("trend", [-8, 8])
def test_rates_that_span_many_orders_of_magnitude(trend):
    """A shift that everyone at risk shares cancels in the model, but not in a running sum."""
    days = pr.Intervals(study(whole=True)).split("y", every=1).collect()
    days = days.with_columns(x=pl.col("x") / 2 + pl.col("y"))
    plain = pr.Intervals(days).proportional(MODEL)
    drifting = days.with_columns(x=pl.col("x") + trend * pl.col("stop"))
    fit = pr.Intervals(drifting, block_rows=150).proportional(MODEL)
    assert np.exp(np.ptp(drifting["x"].to_numpy()) * fit.tidy()["estimate"][1]) > 1e30
    same(fit, plain)
    assert_frame_equal(fit.residuals(), plain.residuals())
    assert_frame_equal(fit.test_proportional(), plain.test_proportional())


def test_a_risk_set_that_empties_after_heavy_weights():
    rows = study(whole=True)
    later = study(seed=1, whole=True).with_columns(pl.col("id", "start", "stop") + 100)
    rows = pl.concat([rows, later.with_columns(pl.col("w") * 10**13)])
    fit, dense = (
        pr.Intervals(rows).proportional(MODEL, weights="w", ties="breslow"),
        Dense(rows, rows["w"]),
    )
    assert_allclose(fit.baseline()["mean_count"], dense.hazard.cumsum(), rtol=1e-7)


def test_an_infinite_coefficient_is_reported_and_the_others_reach_their_limits():
    rows = study().with_columns(spared=pl.col("id") < 6)
    rows = rows.with_columns(y=pl.col("y") * ~pl.col("spared"))
    with pytest.warns(pr.RecurWarning, match="`spared` is infinite"):
        fit = pr.Intervals(rows).proportional("y ~ a + x + spared")
    assert fit.tidy().row(2)[1:] == (-np.inf, None, None, None, None, None)
    assert fit.rate_ratios()["rate_ratio"][2] == 0
    rest = pr.Intervals(rows.filter(~pl.col("spared"))).proportional(MODEL)
    assert_frame_equal(fit.tidy()[:2], rest.tidy())


@pytest.mark.parametrize("term", ["a", "I(-until)", "C(site)"])
def test_other_ways_to_be_infinite(term):
    rows = study().unique("id", keep="first", maintain_order=True)
    rows = rows.with_columns(y=pl.col("y") * pl.col("a") * (pl.col("site") > 0), until="stop")
    with pytest.warns(pr.RecurWarning) as caught:
        fit = pr.Intervals(rows).proportional(f"y ~ {term}")
    assert "is infinite" in str(caught[0].message)
    assert (fit.tidy()["estimate"] == np.inf).all()


def test_an_outlier_is_not_taken_for_infinity():
    rows = study().with_columns(x=pl.col("x") + pl.col("y"))
    outlier = rows.filter(y=0).head(1).with_columns(id=pl.lit(99, pl.Int64), x=-1e6)
    fit = pr.Intervals(pl.concat([rows, outlier])).proportional(MODEL)
    assert_frame_equal(fit.tidy(), pr.Intervals(rows).proportional(MODEL).tidy())


@pytest.mark.parametrize(
    ("formula", "options", "error", "message"),
    [
        ("y ~ a + I(2 * a)", {}, pr.FitError, r"`I\(2 \* a\)` cannot be estimated"),
        ("y ~ a + s", {"strata": "s"}, pr.FitError, "`s` cannot be estimated"),
        ("I(0 * y) ~ a", {}, pr.FitError, "no row of the fit has an event"),
        ("x ~ a", {}, pr.DataError, "count events"),
        (MODEL, {"strata": "ward"}, pr.DataError, "no column `ward`"),
        (MODEL, {"ties": "exact"}, pr.RecurError, "must be one of"),
        (MODEL, {"clock": "gap", "terminal": "died"}, pr.RecurError, "no gap time"),
        (MODEL, {"terminal": "a"}, pr.DataError, "no row may follow"),
        (MODEL, {"terminal": "died", "weights": "stop"}, pr.DataError, "has one weight"),
    ],
)
def test_refusals(formula, options, error, message):
    with pytest.raises(error, match=message):
        pr.Intervals(study()).proportional(formula, **options)


def test_an_event_on_a_row_left_out_still_restarts_the_gap_clock():
    rows = study().with_columns(s=pl.when(pl.col("x") < 1).then("s"))
    fit = pr.Intervals(rows).proportional(MODEL, clock="gap", strata="s")
    gaps = rows.drop_nulls().with_columns(
        id=pl.int_range(pl.len()), start=0, stop=pl.col("stop") - pl.col("start")
    )
    assert_allclose(fit.tidy()["estimate"], Dense(gaps, strata=True).beta, rtol=1e-8)
    assert "null covariates (`s`" in repr(fit)


def test_ipw_weights_and_history_on_a_panel():
    panel = pr.Panel(pr.simulate.cohort(80, 60), id="child", time="day").episodes("ill")
    panel = panel.rate("ill").ipw("ill", "~ male", name="w")
    fit = panel.proportional(
        "ill_onset ~ male + ill_rate", at_risk="ill_at_risk", weights="w", ties="breslow"
    )
    days = panel.filter("ill_at_risk").collect()
    rows = days.select(
        "w", start=pl.col("day") - 1, stop="day", y="ill_onset", a="male", x="ill_rate", s=0
    )
    assert_allclose(fit.vcov(), Dense(rows, rows["w"]).robust(days["child"]), rtol=1e-7)


def influences(rows, function, **options):
    """Each subject's, by differentiating in its weight."""
    ids, h = rows["id"].to_numpy(), 1e-6
    centre = function(Dense(rows, **options))
    moved = [function(Dense(rows, 1 + h * (ids == i), **options)) for i in np.unique(ids)]
    return centre, (np.array(moved) - centre) / h


@pytest.mark.parametrize("death", [0, 0.12])
def test_errors_of_mean_counts_and_with_death_are_the_infinitesimal_jackknife(death):
    rows = study(36, death=death)
    options = {"terminal": "died"} if death else {}
    fit = pr.Intervals(rows, block_rows=50).proportional(MODEL, strata="s", **options)
    curve = fit.mean_count(pl.DataFrame({"a": [1], "x": [0.5], "s": [2]}), at=[3, 7])

    def results(dense):
        return np.array([*dense.beta, *(dense.mean_count([1, 0.5], 2, t) for t in (3, 7))])

    centre, moves = influences(rows, results, strata=True, terminal=bool(death))
    assert_allclose([*fit.tidy()["estimate"], *curve["mean_count"]], centre, rtol=1e-7)
    # Ghosh and Lin differentiate exp(−hazard), where Kaplan and Meier have 1 − hazard.
    errors = [*fit.tidy()["std_error"], *curve["std_error"]]
    assert_allclose(errors, np.sqrt((moves**2).sum(0)), rtol=3e-3 if death else 1e-5)


def test_with_death_and_ties_the_null_model_is_the_mean_count():
    table = pr.Intervals(study(150, whole=True, death=0.1))
    fit = table.proportional("y ~ 1", terminal="died", ties="breslow", weights="w")
    rows = table.collect()
    mean, alive = [], 1.0
    for t in fit.baseline()["time"]:
        now = rows.filter(pl.col("start") < t, pl.col("stop") >= t)
        ending = now.filter(stop=t)
        mean.append(alive * ending["y"].dot(ending["w"]) / now["w"].sum())
        alive *= 1 - ending["died"].dot(ending["w"]) / now["w"].sum()
    assert_allclose(fit.baseline()["mean_count"], np.cumsum(mean))
    assert fit.residuals()["residual"].dot(rows["w"]) == pytest.approx(0, abs=1e-9)


def test_death_on_a_panel_and_its_cautions():
    rows = study(whole=True, death=0.1).cast({"start": pl.Int64, "stop": pl.Int64})
    days = pr.Intervals(rows).split(["y", "died"], every=1).collect()
    fit = pr.Intervals(rows).proportional(MODEL, terminal="died")
    same(fit, pr.Panel(days, time="stop", block_rows=100).proportional(MODEL, terminal="died"))
    changes = fit.score_residuals(dfbeta=True).group_by("id").sum()["a", "x"].to_numpy()
    assert_allclose(changes.T @ changes, fit.vcov())
    for dropped, message in {1: "one origin", 2: "gaps for"}.items():
        some = days.filter((pl.col("stop") != dropped) | (pl.col("id") > 9))
        with pytest.warns(pr.RecurWarning, match=message):
            pr.Intervals(some).proportional(MODEL, terminal="died")
    with pytest.warns(pr.RecurWarning, match="depends on earlier events"):
        pr.Intervals(rows).count("y").proportional("y ~ y_count", terminal="died")


def test_diagnostics_by_hand():
    rows = study(broken=True)
    dense, fit = Dense(rows), pr.Intervals(rows, block_rows=40).proportional(MODEL)
    members = np.unique(rows["id"])[:, None] == rows["id"].to_numpy()
    process = (members @ (dense.events - dense.expected)).cumsum(1)
    variance = (members @ (dense.expected * (1 - dense.expected))).cumsum(1)
    z = process / np.sqrt(np.where(variance > 1e-12, variance, np.nan))
    found = fit.diagnostics(5)
    assert_allclose(found["residual_sd"], np.nanstd(z, axis=0, ddof=1), rtol=1e-7)
    assert_allclose(found["covariance"][4:], np.cov(process.T, bias=True)[4, 4:], rtol=1e-7)
    last = fit.residuals().sort("id", "stop").unique("id", keep="last", maintain_order=True)
    assert_allclose(last["standardized"], z[:, -1], rtol=1e-7)


def test_the_robust_test_of_proportionality_by_hand():
    rows = study()
    dense, fit = Dense(rows), pr.Intervals(rows).proportional(MODEL)
    risk = dense.expected
    centred = dense.x[:, None] - risk.T @ dense.x / risk.sum(0)[:, None]
    scores = np.einsum("ik,ikj,k->ij", dense.events - risk, centred, dense.time)
    cross = np.einsum("ik,ikj,ikl,k->jl", risk, centred, centred, dense.time)
    left = scores - dense.scores @ np.linalg.solve(dense.shares.sum(0), cross)
    left = (np.unique(rows["id"])[:, None] == rows["id"].to_numpy()) @ left
    total, variance = left.sum(0), left.T @ left
    expected = [*total**2 / np.diag(variance), total @ np.linalg.solve(variance, total)]
    assert_allclose(fit.test_proportional("identity")["statistic"], expected, rtol=1e-6)
    assert_frame_equal(fit.by_period(1).drop("first", "last"), fit.tidy())


def test_predictions_on_dates():
    rows = study(whole=True).with_columns(
        (pl.col("start", "stop").cast(pl.Int32) + 18_262).cast(pl.Date),
        arm=pl.col("a").replace_strict({0: "old", 1: "new"}).cast(pl.Categorical),
    )
    fit = pr.Intervals(rows).proportional("y ~ x", strata="arm")
    base = fit.baseline().filter(arm="old")
    new = pl.DataFrame({"x": [0, None], "arm": "old"})
    by_then = base.filter(time=date(2020, 1, 4))["mean_count"].item()
    assert fit.predict(new, at=datetime(2020, 1, 4, 9)).to_list() == [pytest.approx(by_then), None]
    assert fit.predict(new)[0] == pytest.approx(base["mean_count"][-1])
    assert fit.predict(new, at=date(2021, 1, 1))[0] is None
    with pytest.raises(pr.DataError, match="has not seen"):
        fit.predict(new.with_columns(arm=pl.lit("other")))
    with pytest.raises(pr.RecurError, match="a time like"):
        fit.predict(new, at=3)


def test_elimination_and_a_formula_without_an_intercept():
    table = pr.Intervals(study(80))
    same(table.proportional("y ~ 0 + C(s)"), table.proportional("y ~ C(s)"))
    chosen = table.proportional("y ~ a + x + C(s)").eliminate(alpha=0, keep="a")
    assert chosen.formula == "y ~ a"
    same(chosen.fit, table.proportional("y ~ a"))


def test_a_changed_source_is_refused(tmp_path):
    study().write_parquet(path := tmp_path / "rows.parquet")
    fit = pr.Intervals(pl.scan_parquet(path)).proportional(MODEL)
    study().with_columns(pl.col("x") * 2).write_parquet(path)
    with pytest.raises(pr.DataError, match="has changed"):
        fit.residuals()


def test_the_report_and_a_comparison_with_the_additive_model(tmp_path):
    days = pr.Intervals(study(whole=True)).split("y", every=1).collect()
    panel = pr.Panel(days, time="stop")
    fit, additive = panel.proportional(MODEL), panel.additive("y ~ a")
    assert fit.residuals().columns == additive.residuals().columns
    assert "additive" in fit.plot.diagnostics(2, compare={"additive": additive}).to_json()
    assert "Cox" in additive.plot.diagnostics(2, compare={"Cox": fit}).to_json()
    page = fit.report(tmp_path / "fit.html").read_text()
    assert all(
        text in page for text in ("Rate ratios", "GLOBAL", "Residual diagnostics", "breslow")
    )


def test_a_covariate_made_from_the_stop_time_is_questioned():
    table = pr.Intervals(study()).with_columns(length=pl.col("stop") - pl.col("start"))
    with pytest.warns(pr.RecurWarning, match="'length' depends on when an interval stops"):
        table.proportional("y ~ a + length")


@pytest.mark.parametrize("options", [{"strata": "s", "clock": "gap"}, {"terminal": "died"}])
def test_blocks_with_no_rows_or_no_events(options):
    rows = study(20, death=0.1).with_columns(y=pl.col("y") * (pl.col("id") > 8))
    tables = (pr.Intervals(rows, block_rows=n).filter(pl.col("id") > 4) for n in (None, 8))
    whole, pieces = (table.proportional(MODEL, **options) for table in tables)
    same(whole, pieces)
    for result in ("residuals", "score_residuals", "test_proportional"):
        assert_frame_equal(getattr(whole, result)(), getattr(pieces, result)())
    assert_frame_equal(whole.mean_count(rows[:2], at=3), pieces.mean_count(rows[:2], at=3))


def test_on_dask_workers():
    distributed = pytest.importorskip("distributed")
    rows = study(death=0.1)
    options = {"host": "127.0.0.1", "dashboard_address": None, "silence_logs": 50}
    with (
        distributed.LocalCluster(n_workers=1, threads_per_worker=1, **options) as cluster,
        distributed.Client(cluster, set_as_default=False) as client,
    ):
        tables = (
            pr.Intervals(rows, cluster="site", block_rows=70, client=c) for c in (None, client)
        )
        here, there = (table.proportional(MODEL, terminal="died") for table in tables)
        same(here, there)
        assert_frame_equal(here.residuals(), there.residuals())


def test_a_term_that_rests_on_one_unit():
    rows = study().with_columns(all=1, rare=pl.col("id") == 1)
    assert "`rare` is under half" in pr.Intervals(rows).proportional("y ~ a + rare").cautions[0]
    with pytest.warns(pr.RecurWarning, match="no robust standard error"):
        fit = pr.Intervals(rows, cluster="all").proportional(MODEL)
    assert fit.tidy()["p_value"].null_count() == 2
    assert fit.tidy("model")["p_value"].null_count() == 0


@pytest.mark.parametrize("options", [{}, {"terminal": "died"}])
def test_the_jackknife_is_near_that_of_whole_refits(options):
    rows = study(240, whole=True, death=0.05).with_columns(site=pl.col("id") % 8)

    def fit(some):
        return pr.Intervals(some, cluster="site").proportional(MODEL, **options)

    whole = fit(rows)
    refits = [fit(rows.filter(pl.col("site") != g)).tidy()["estimate"] for g in range(8)]
    changes = np.array(refits) - whole.tidy()["estimate"].to_numpy()
    expected = np.sqrt((changes**2).sum(0) * 7 / 8)
    assert_allclose(whole.tidy("jackknife")["std_error"], expected, rtol=0.04)
