import json
from datetime import date

import polars as pl
import pytest

import polars_recur as pr


def drawn(chart):
    spec = chart.to_dict()
    values = spec["data"].get("values") or spec["datasets"][spec["data"]["name"]]
    return pl.DataFrame(json.loads(values))


@pytest.fixture(scope="module")
def fit():
    table = pr.simulate.screening(200).select(
        "event",
        pl.col("x1").alias("dose [mg.l]"),
        pl.col("id").alias("child's.id"),
        (date(2020, 1, 1) + pl.duration(weeks="time")).alias("seen[on]"),
    )
    panel = pr.Panel(table, id="child's.id", time="seen[on]", every="1w")
    return panel.interval_logistic("event ~ `dose [mg.l]`")


def test_charts_show_the_tables(fit):
    ratios = pl.DataFrame(json.loads(fit.plot.odds_ratios(level=0.8).layer[0].data.values))
    shown = ratios.select("term", "estimate", "conf_low", "conf_high").row(0)
    assert shown == pytest.approx(fit.odds_ratios(level=0.8).row(1)[:4])
    assert drawn(fit.plot.hazard())["fitted"].to_list() == pytest.approx(fit.hazard()["fitted"])
    windows = drawn(fit.plot.event_probabilities(subjects=12))
    totals = windows.group_by("subject").agg(pl.sum("probability"))["probability"]
    assert totals.to_list() == pytest.approx([1] * 12)


def test_subjects_are_chosen_as_in_the_descriptives(fit):
    ids = drawn(fit.plot.event_probabilities(subjects=2))["subject"].unique().cast(int).to_list()
    named = drawn(fit.plot.event_probabilities(subjects=ids))
    assert named["subject"].unique(maintain_order=True).cast(int).to_list() == ids
    with pytest.raises(pr.DataError, match=r"no window for `child's\.id` -1"):
        fit.plot.event_probabilities(subjects=[-1])


def test_many_times_are_pooled():
    diary = pr.simulate.screening(200, 500, effects={"Intercept": -5.5, "x1": 0})
    assert len(drawn(diary.recur.interval_logistic("event ~ 1").plot.hazard())) == 100


def test_the_report_has_every_chart_in_the_users_words(fit, tmp_path):
    page = fit.report(tmp_path / "fit.html").read_text(encoding="utf-8")
    assert page.count("<svg") == 3
    assert all(f">{name}</text>" in page for name in ("dose [mg.l]", "seen[on]"))


def test_a_report_leaves_out_what_cannot_be_drawn(tmp_path):
    fit = pr.simulate.screening(50, censored=0).recur.interval_logistic("event ~ 1")
    assert fit.report(tmp_path / "fit.html").read_text(encoding="utf-8").count("<svg") == 1
    with pytest.raises(pr.RecurError, match="no window"):
        fit.plot.event_probabilities()
