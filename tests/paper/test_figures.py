import inspect
import json
import math

import polars as pl
import pytest
from numpy.testing import assert_allclose

import polars_recur as pr
from tests import docstrings
from tests.charts.test_daily_charts import Markup
from tests.data import real
from tests.paper.conftest import fitted, visits

Z = 1.959963984540054


def frames(chart):
    return [
        pl.DataFrame(json.loads(v))
        for v in chart.to_dict()["datasets"].values()
        if isinstance(v, str)
    ]


def test_every_chart_takes_the_same_four_options():
    charts = {name: each for name, each in docstrings.public() if ".plot." in name}
    assert len(charts) > 60
    for name, each in charts.items():
        assert list(inspect.signature(each).parameters)[-4:] == [
            "title",
            "labels",
            "width",
            "height",
        ], name


def test_they_take_effect():
    labels = {"treated": ("Arm", {0: "Placebo", 1: "Drug"}), "time": "Visit", "At risk": "Left"}
    look = {"title": "Mine", "labels": labels, "width": 333, "height": 111}
    chart = pr.Panel(visits()).plot.mean_count("y", by="treated", **look)
    assert (chart.title, chart.width, chart.height) == ("Mine", 333, 111)
    texts = Markup.of(chart).texts
    assert {"Mine", "Arm", "Visit", "Left"} <= set(texts)
    assert texts.count("Drug") == 2  # in the legend, and beside the numbers at risk
    with pytest.raises(pr.RecurError, match="no option `titel`; did you mean"):
        fitted("gee").plot.forest(titel="Mine")
    with pytest.raises(pr.RecurError, match="`width`"):
        fitted("gee").plot.forest(width=-1)


def test_a_forest_plot_has_ratios_references_and_numbers_but_no_intercept():
    fits = {"A": fitted("proportional"), "B": fitted("negative_binomial")}
    chart = pr.forest(fits)
    assert chart.to_dict()["layer"][0]["encoding"]["x"]["scale"]["type"] == "log"
    points = pl.DataFrame(json.loads(chart.layer[0].data.values)).filter(term="treated")
    texts = Markup.of(chart).texts
    for name, fit in fits.items():
        ratio, low, high = fit.rate_ratios().filter(term="treated").row(0)[1:4]
        assert_allclose(
            points.filter(fit=name)["estimate", "conf_low", "conf_high"], [[ratio, low, high]]
        )
        assert f"{ratio:.2f} ({low:.2f}, {high:.2f})" in texts
    assert {"A", "B", "area", "north", "Reference"} <= set(texts)
    assert not any("Intercept" in text or "[T." in text for text in texts)


@pytest.mark.filterwarnings("ignore:few subjects remain")
def test_numbers_at_risk_are_counted_from_the_rows():
    rows = real("survival", "cgd")
    chart = pr.Intervals(rows, start="tstart", stop="tstop").plot.mean_count("status", by="treat")
    (numbers,) = (frame for frame in frames(chart) if "at_risk" in frame.columns)
    assert numbers["time"].unique().sort().to_list() == [0, 100, 200, 300, 400]
    for arm, time, n in numbers.select("stratum", "time", "at_risk").rows():
        own = rows.filter(treat=arm).select("tstart", "tstop").rows()
        assert n == sum(start < time <= stop or start == time == 0 for start, stop in own)


def wilson(p, n):
    margin = Z * math.sqrt(p * (1 - p) / n + Z**2 / (4 * n**2))
    return [(p + Z**2 / (2 * n) + sign * margin) / (1 + Z**2 / n) for sign in (-1, 1)]


def test_prevalence_has_wilsons_interval():
    diary = pl.DataFrame(
        {"id": [*range(20)] * 2, "time": [1] * 20 + [2] * 20, "y": [1] * 5 + [0] * 35}
    )
    found = pr.Panel(diary).prevalence("y", level=0.95)
    # prop.test(5, 20, correct = FALSE), and likewise for 0
    assert_allclose(
        found["conf_low", "conf_high"], [[0.1118617, 0.4687009], [0, 0.1611252]], atol=1e-7
    )
    assert pr.Panel(diary).prevalence("y").columns == ["time", "observed", "cases", "prevalence"]


@pytest.mark.parametrize("block_rows", [None, 50])
def test_in_clusters_it_is_for_the_effective_size(block_rows):
    rows = visits().with_columns(y=pl.col("y") * (pl.col("site") % 2), w=1.0 + pl.col("id") % 3)
    panel = pr.Panel(rows, cluster="site", block_rows=block_rows)
    found = panel.prevalence("y", weights="w", level=0.95)
    for time, p, error, *limits in found.select("time", pl.nth(range(3, 7))).rows():
        now = rows.filter(time=time)
        sites = now.group_by("site").agg(u=(pl.col("w") * (pl.col("y") - p)).sum())["u"]
        variance = (sites**2).sum() / now["w"].sum() ** 2
        assert error == pytest.approx(math.sqrt(variance))
        assert limits == pytest.approx(wilson(p, p * (1 - p) / variance))


def test_a_curve_draws_its_table_for_each_group():
    fit = pr.Panel(visits()).gee("y ~ area * spline(age, df=2)")
    chart, table = fit.plot.curve(labels={"area": "Area"}), fit.curve()
    (drawn,) = frames(chart)
    assert_allclose(
        drawn["estimate", "conf_low", "conf_high"], table["ratio", "ratio_low", "ratio_high"]
    )
    assert "Area = south" in Markup.of(chart).texts


def test_a_report_says_how_it_came_about(tmp_path):
    rows = visits().with_columns(
        y=pl.when(pl.col("id") != 1).then("y"), age=pl.when(pl.col("id") != 2).then("age")
    )
    fit = pr.Panel(rows, cluster="site").gee("y ~ treated + age", corr="exchangeable")
    path = fit.report(tmp_path / "fit.html", title="A <b>trial</b>", labels={"age": "Age, years"})
    texts = Markup(path.read_text(encoding="utf-8")).texts
    flow = texts[texts.index("Flow of rows") + 1 : texts.index("Methods")]
    assert flow[1::2] == ["600", "4", "4", "592"]
    assert {"A <b>trial</b>", "Age, years"} <= set(texts)
    whole = " ".join(texts)
    assert f"with polars-recur {pr.__version__}" in whole
    assert '.gee("y ~ treated + age", corr="exchangeable")' in whole
    assert "Liang KY, Zeger SL (1986)" in whole
