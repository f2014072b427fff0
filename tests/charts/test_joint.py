import json

import numpy as np
import polars as pl
import pytest
from numpy.testing import assert_allclose

import polars_recur as pr

EVENTS = pr.simulate.severities(60, mu={"a": [0, 1, 2], "b": [3, 2, 1]}, delta=0, gamma=0.4)


def drawn(layer):
    return pl.DataFrame(json.loads(layer.data.values))


def test_the_figure_has_the_data_with_the_fit_over_them():
    fit = pr.joint(EVENTS, severity="severity", group="group")
    band, _, points, line = fit.plot.means(level=0.9).hconcat[0].layer
    means = fit.means()
    counts = EVENTS.group_by("group", "time").agg(pl.col("severity").count() / 30)
    assert_allclose(drawn(points)["rate"], counts.sort("group", "time")["severity"])
    assert_allclose(drawn(line).select("mu", "rate"), means.select("mu", "rate"))
    assert_allclose(drawn(band)["mu_high"], means["mu"] + 1.6448536 * means["mu_se"])
    low = means["rate"] * np.exp(-1.6448536 * means["rate_se"] / means["rate"])
    assert_allclose(drawn(band)["rate_low"], low)
    with pytest.raises(pr.RecurError, match="`level`"):
        fit.plot.means(level=95)


@pytest.mark.parametrize(
    "time", [pl.col("time"), pl.date(2020, "time", 1), pl.format("it's [{}]", "time")]
)
def test_the_report_survives_awkward_names(time, tmp_path):
    names = {"severity": "pain.score[0]", "group": "arm <b>", "time": "visit 'no.'"}
    events = EVENTS.with_columns(time=time, group=pl.format('dose "{}"', "group")).rename(names)
    page = pr.joint(events, **names).report(tmp_path / "joint.html").read_text(encoding="utf-8")
    assert page.count("<svg") == 2
    assert page.count(">Mean pain.score[0]</text>") == 2
    assert "arm &lt;b&gt;" in page
    assert page.count('aria-roledescription="point"') == 3 * 6
