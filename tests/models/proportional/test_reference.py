"""Against R: see tests/reference/proportional.R."""

import numpy as np
import polars as pl
import pytest

import polars_recur as pr
from tests.data import real, reference

R = reference("proportional")
CGD = {"start": "tstart", "stop": "tstop"}


def close(found, expected):
    np.testing.assert_allclose(found, expected, rtol=1e-7, atol=1e-9)


def check(fit, expected):
    close(fit.tidy()["estimate"], expected["estimate"])
    close(fit.tidy()["std_error"], expected["robust"])
    if "model" in expected:
        close(fit.tidy("model")["std_error"], expected["model"])
        close(fit.loglik, expected["loglik"])


def test_cgd_by_patient_and_by_centre():
    cgd = real("survival", "cgd")
    check(pr.Intervals(cgd, **CGD).proportional("status ~ treat"), R["cgd"])
    centres = pr.Intervals(cgd.lazy(), **CGD, cluster="center", block_rows=20)
    check(fit := centres.proportional("status ~ treat"), R["cgd_centre"])
    assert fit.n_clusters == 13
    assert "jackknife" in fit.cautions[-1]


@pytest.mark.parametrize("name", ["efron", "breslow", "efron_weighted", "breslow_weighted"])
def test_ties_weights_residuals_baseline_and_proportionality(name):
    inherit = pl.col("inherit").cast(pl.String).cast(pl.Enum(["X-linked", "autosomal"]))
    sex = pl.col("sex").cast(pl.String).cast(pl.Enum(["male", "female"]))
    months = {key: pl.Series(each, dtype=pl.Float64) for key, each in R["months"].items()}
    table = pr.Intervals(real("survival", "cgd").with_columns(inherit, sex, **months), **CGD)
    options = {"weights": "w", "strata": "sex"} if "_" in name else {}
    fit = table.proportional("status ~ treat + age + inherit", ties=name.split("_")[0], **options)
    expected = R[name]
    check(fit, expected)
    close(fit.residuals()["residual"][::7], expected["martingale"])
    close(fit.score_residuals()[::7, 3:], expected["score"])
    close(fit.score_residuals(dfbeta=True)[::7, 3:], expected["dfbeta"])
    close(fit.baseline()["time"], expected["time"])
    close(fit.baseline()["mean_count"], expected["baseline"])
    for transform in ("km", "identity", "log"):
        close(fit.test_proportional(transform, se="model")["statistic"], expected[transform])


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("bladder", {}),
        ("pwp_total", {"strata": "event_count"}),
        ("pwp_gap", {"strata": "event_count", "clock": "gap"}),
    ],
)
def test_bladder(name, options):
    table = pr.Intervals(real("survival", "bladder2")).count("event")
    check(table.proportional("event ~ rx + size + number", **options), R[name])


def test_rhdnase_from_its_log_of_events():
    log = real("survival", "rhDNase").with_columns(
        pl.col("entry.dt", "end.dt").cast(pl.String).str.head(10).str.to_date()
    )
    days = (pl.col("end.dt") - pl.col("entry.dt")).dt.total_days()
    patients = log.unique("id").select("id", "trt", "fev", days=days)
    log = log.drop_nulls("ivstart").with_columns(clear=pl.col("ivstop") + 6)
    with pytest.warns(pr.RecurWarning, match="began outside follow-up"):
        table = pr.Intervals.from_events(
            patients, log, exit="days", onset="ivstart", end="clear", outside="clip"
        )
    check(fit := table.proportional("event ~ trt + fev"), R["rhdnase"])
    assert fit.n_rows == R["rhdnase"]["n_rows"]


def test_ghosh_lin():
    rows = real("survival", "bladder1").filter(pl.col("stop") > pl.col("start"))
    rows = rows.cast({"start": pl.Float64, "stop": pl.Float64})
    still_open = rows.filter(pl.col("id").is_last_distinct(), status=1).with_columns(
        start="stop", stop=pl.col("stop") + 0.5, status=pl.col("status") * 0
    )
    rows = pl.concat([rows, still_open]).with_columns(
        pl.col("start", "stop") * (1 + pl.col("id") / 10007),
        event=pl.col("status") == 1,
        died=pl.col("status") > 1,
        thiotepa=pl.col("treatment") == "thiotepa",
        odd=pl.col("id") % 2,
    )
    table, formula = pr.Intervals(rows, block_rows=80), "event ~ thiotepa + number"
    check(table.proportional(formula, terminal="died"), R["recreg"])
    stratified = table.proportional(formula, terminal="died", strata="odd")
    close(stratified.tidy()["estimate"], R["recreg_strata"]["estimate"])
