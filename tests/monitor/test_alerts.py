"""The alerts of a panel's monitor."""

from datetime import date

import numpy as np
import polars as pl
import pytest

import polars_recur as pr
from tests.monitor.tables import assert_same, diary

ROWS = diary(60, 24).drop_nulls()
COLUMNS = ["time", "n_at_risk", "observed", "expected", "cusum", "threshold", "alert"]


def cohort(risk):
    """From each subject's risk on each day."""
    id, time = np.indices(risk.shape).reshape(2, -1)
    ill = np.random.default_rng(0).random(risk.shape) < risk
    return pl.DataFrame({"id": id, "time": time, "ill": ill.ravel()})


def alerts_of(table, path, formula="ill ~ 1", **options):
    with pr.Panel(table).monitor(path / "s", formula, **options) as monitor:
        return monitor.alerts()


def test_the_columns_and_the_sums(tmp_path):
    table = alerts_of(ROWS, tmp_path, "ill ~ x", weights="w")
    sums = ROWS.group_by("time").agg(n=pl.len(), y=(pl.col("w") * pl.col("ill")).sum()).sort("time")
    assert table.columns == COLUMNS
    assert table["expected"].is_null().to_list() == [True] * 14 + [False] * 10
    assert table["n_at_risk"].to_list() == sums["n"].to_list()
    assert table["observed"].to_list() == pytest.approx(sums["y"].to_list())


@pytest.mark.parametrize("model", ["additive", "logistic"])
def test_a_change_in_who_is_at_risk_is_no_outbreak(tmp_path, model):
    frail = np.arange(1000) < 500
    table = cohort(np.where(frail, 0.3, 0.05)[:, None] * np.ones(70)).with_columns(
        frail=pl.col("id") < 500
    )
    # From day 30 only the frail are seen, for longer than the baseline.
    table = table.filter((pl.col("time") < 30) | pl.col("frail"))
    found = alerts_of(table, tmp_path, "ill ~ frail", model=model, baseline=20)
    assert found["expected"][30:].to_list() == pytest.approx([150] * 40, rel=0.1)
    assert not found["alert"].any()


def test_a_weekly_pattern_is_expected_across_missing_days(tmp_path):
    risk = np.where(np.arange(140) % 7 == 0, 0.3, 0.05) * np.ones((400, 1))
    table = cohort(risk).filter(pl.col("time") % 11 != 3)
    dated = table.with_columns(time=pl.lit(date(2024, 1, 1)) + pl.duration(days="time"))
    late = alerts_of(dated, tmp_path).tail(60)
    wanted = np.where(late["time"].dt.weekday() == 1, 120, 20)
    assert np.abs(late["expected"].to_numpy() / wanted - 1).mean() < 0.1
    assert late["alert"].sum() <= 1


def test_an_outbreak_stays_in_alert_and_out_of_the_baseline(tmp_path):
    day = np.arange(130)
    struck = ((day >= 50) & (day < 80)) | (day >= 120)
    found = alerts_of(cohort(np.where(struck, 0.15, 0.05) * np.ones((400, 1))), tmp_path)
    assert found["alert"].filter(struck).all()
    assert found["expected"].filter(struck).mean() == pytest.approx(20, rel=0.1)
    assert found["alert"].filter(~struck).sum() <= 1


def test_no_alert_depends_on_a_later_step(tmp_path):
    table = diary(30, 30)
    with pr.Panel(table.filter(pl.col("time") < 25)).monitor(tmp_path / "a", "ill ~ x") as monitor:
        before = monitor.alerts("area")
        monitor.update(table.filter(pl.col("time") >= 25))
        assert_same(monitor.alerts("area").head(len(before)), before)


def test_a_group_that_joins_late_is_watched_after_two_weeks(tmp_path):
    risk = np.full((400, 140), 0.05)
    risk[:200, -1] = 0.3
    table = cohort(risk).with_columns(late=pl.col("id") < 200)
    table = table.filter(~pl.col("late") | (pl.col("time") >= 120))
    with pr.Panel(table).monitor(tmp_path / "s", "ill ~ 1") as monitor:
        late = monitor.alerts("late").filter("group")
    assert late["expected"][14:].to_list() == pytest.approx([10] * 6, rel=0.25)
    assert late["alert"].to_list() == [False] * 19 + [True]


def test_thousands_of_groups(tmp_path):
    risk = np.full((24_000, 18), 0.05)
    risk[:20, -1] = 1
    table = cohort(risk).with_columns(ward=pl.col("id") // 20)
    with pr.Panel(table).monitor(tmp_path / "s", "ill ~ 1") as monitor:
        found = monitor.alerts("ward", false_alarm_rate=1e-5)
    assert found["group"].n_unique() == 1200
    assert found.filter("alert")["time", "group"].rows() == [(17, 0)]


def test_a_list_of_cases_is_pointed_to_counts(tmp_path):
    cases = pl.DataFrame({"id": range(30), "time": np.arange(30) // 2, "case": 1})
    with pytest.warns(pr.RecurWarning, match="1 in every row.*Counts"):
        monitor = pr.Panel(cases).monitor(tmp_path / "s", "case ~ 1")
    with monitor, pytest.warns(pr.RecurWarning, match="Counts"):
        monitor.alerts()


def test_units_and_origins_change_no_alert(tmp_path):
    other = ROWS.with_columns(x=1e6 + 1e3 * pl.col("x"), w=pl.col("w") * 1000)
    with (
        pr.Panel(ROWS).monitor(tmp_path / "a", "ill ~ x", weights="w") as one,
        pr.Panel(other).monitor(tmp_path / "b", "ill ~ x", weights="w") as two,
    ):
        columns = ["cusum", "threshold", "alert"]
        assert_same(one.alerts("area")[columns], two.alerts("area")[columns])


def test_an_outbreak_is_found_in_its_group(tmp_path):
    rng = np.random.default_rng(0)
    id, time = np.divmod(np.arange(600 * 50), 50)
    # The village without a name always has more events, which is no outbreak.
    risk = np.select([id % 3 == 0, (id % 3 == 1) & (time >= 45)], [0.2, 0.2], 0.05)
    village = pl.Series([None, "a.b", "c"])[id % 3]
    table = pl.DataFrame(
        {"id": id, "time": time, "ill": rng.random(len(id)) < risk, "v[0]": village}
    )
    with pr.Panel(table).monitor(tmp_path / "s", "ill ~ 1") as monitor:
        raised = monitor.alerts("v[0]", false_alarm_rate=1e-4).filter("alert")
        assert raised["time"].min() == 45
        assert set(raised["group"]) == {"a.b"}
        assert len(monitor.plot.alerts("v[0]").to_dict()["vconcat"]) == 3
        assert "Alerts by v[0]" in monitor.report(tmp_path / "r.html", by="v[0]").read_text("utf-8")
        with pytest.raises(pr.RecurError, match="false_alarm_rate"):
            monitor.alerts(false_alarm_rate=365)
        with pytest.raises(pr.DataError, match="no column `village`"):
            monitor.alerts("village")
