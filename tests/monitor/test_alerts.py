"""Expected events against a plain loop, and the alerts that follow."""

import numpy as np
import polars as pl
import pytest

import polars_recur as pr
from tests.monitor.tables import assert_same, diary

BASELINE = 15
ROWS = diary(60, 24).drop_nulls().with_columns(odd=pl.col("id") % 2 == 1, few=pl.col("id") < 3)


def day_fit(day, term, model):
    """A function from a covariate to chances."""
    x, y, w = (day[name].cast(pl.Float64).to_numpy() for name in (term, "ill", "w"))
    if model == "additive" or term == "few":  # a saturated model has the groups' own shares
        return np.poly1d(np.polyfit(x, y, 1, w=np.sqrt(w)))
    design, beta = np.column_stack([np.ones(len(x)), x]), np.zeros(2)
    for _ in range(30):
        p = 1 / (1 + np.exp(-design @ beta))
        beta += np.linalg.solve(design.T * (w * p * (1 - p)) @ design, design.T @ (w * (y - p)))
    return lambda new: 1 / (1 + np.exp(-beta[0] - beta[1] * new))


def expected_by_hand(today, group, term, model):
    def events(rows, fit):
        return (rows["w"].to_numpy() * fit(rows[term].cast(pl.Float64).to_numpy())).sum()

    days = [ROWS.filter(time=t) for t in range(today - BASELINE, today)]
    fits, now = [day_fit(day, term, model) for day in days], ROWS.filter(group, time=today)
    predicted = np.average([events(now, f) for f in fits], weights=[d["w"].sum() for d in days])
    own = [day.filter(group) for day in days]
    excess = sum((d["w"] * d["ill"]).sum() - events(d, f) for d, f in zip(own, fits, strict=True))
    return predicted + now["w"].sum() * excess / sum(day["w"].sum() for day in own)


@pytest.mark.parametrize(
    ("model", "term"), [("additive", "x"), ("logistic", "x"), ("logistic", "few")]
)
def test_expected_events_come_from_earlier_days(tmp_path, model, term):
    options = {"model": model, "weights": "w", "baseline": BASELINE}
    with pr.Panel(ROWS).monitor(tmp_path / "s", f"ill ~ {term}", **options) as monitor:
        overall, odd = monitor.alerts(), monitor.alerts("odd").filter("group")
    assert overall["expected"].is_null().to_list() == [True] * 14 + [False] * 10
    for table, group in ((overall, pl.lit(True)), (odd, pl.col("odd"))):
        for day in (15, 23):
            rows = ROWS.filter(group, time=day)
            assert table["n_at_risk"][day] == len(rows)
            assert table["observed"][day] == pytest.approx((rows["w"] * rows["ill"]).sum())
            wanted = expected_by_hand(day, group, term, model)
            assert table["expected"][day] == pytest.approx(wanted, rel=1e-8)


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
