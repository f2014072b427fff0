"""The morning page, and the charts of counts."""

import re
from datetime import timedelta
from html.parser import HTMLParser

import polars as pl
import pytest

import polars_recur as pr
from polars_recur.charts import morning

HOSTILE = '<script>alert("x")</script> & co'


def surging(n_series, n_weeks=70, **options):
    """The last week of series k has 100 + k cases more, if k is odd."""
    table = pr.simulate.surveillance(
        n_series, n_weeks, mean=10, season="none", outbreaks=0, **options
    )
    last = pl.col("time") == table["time"].max()
    extra = pl.when(last & (pl.col("series") % 2 == 1)).then(100 + pl.col("series")).otherwise(0)
    return table.with_columns(pl.col("cases") + extra)


def tags(page):
    found, parser = [], HTMLParser()
    parser.handle_starttag = lambda tag, attributes: found.append(tag)
    parser.feed(page)
    return found


def test_the_page_ranks_what_is_alerting_and_stays_small(tmp_path, monkeypatch):
    monkeypatch.setattr(morning, "MOST_CHARTS", 2)
    monkeypatch.setattr(morning, "MOST_ROWS", 5)
    counts = pr.Counts(surging(40), count="cases", by="series", every="1w")
    page = counts.report(tmp_path / "page.html").read_text()
    now = counts.alerts(start="latest").filter("alert").sort("p_value")
    assert f"{now.height} of 40 series in alert" in page
    assert re.findall(r'class="label">(\d+)<', page) == [str(n) for n in now["series"][:5]]
    assert f"Week of {now['time'][0]}. Cases: {now['observed'][0]}, against" in page
    assert tags(page).count("svg") == 2
    assert page.count("<path") > 2 * 70  # each with its history
    assert len(page) < 80_000


def test_text_stays_text_and_nothing_is_fetched(tmp_path):
    table = surging(2, delay=0.5).select(
        pl.exclude("series"), pl.format("{} {}", pl.lit(HOSTILE), "series").alias("<b>.x")
    )
    counts = pr.Counts(table, count="cases", by="<b>.x", every="1w", reported="reported")
    page = counts.report(
        tmp_path / "page.html", title=HOSTILE, as_of=table["time"].max()
    ).read_text()
    assert not {"script", "b", "link", "img"} & set(tags(page))
    assert "&lt;script&gt;" in page
    assert "once all are reported" in page
    for chart in (counts.plot.counts(), counts.plot.alerts(), counts.plot.nowcast()):
        assert len(chart.to_dict()["vconcat"]) == 2


def test_last_weeks_alert_is_shown_while_this_week_has_only_begun(tmp_path):
    days = pr.simulate.surveillance(1, 7 * 20 + 1, every="1d", season="none", mean=9, outbreaks=0)
    surge = pl.col("time") == days["time"].max() - timedelta(2)
    counts = pr.Counts(days.with_columns(pl.col("cases") + 200 * surge), count="cases", every="1w")
    assert "1 of 1 series in alert" in counts.report(tmp_path / "page.html").read_text()


def test_a_series_that_cannot_be_judged_is_not_called_quiet(tmp_path):
    counts = pr.Counts(surging(2, 4), count="cases", by="series", every="1w")
    with pytest.warns(pr.RecurWarning, match="No week could be judged"):
        page = counts.report(tmp_path / "page.html").read_text()
    assert "Nothing could be judged yet" in page
    assert "No week could be judged" in page
    empty = pr.Counts(surging(2).clear(), by="series", every="1w").report(tmp_path / "page.html")
    assert "Nothing to judge" in empty.read_text()


def test_a_wrong_option_or_folder_is_refused(tmp_path):
    counts = pr.Counts(surging(1), count="cases", by="series", every="1w")
    with pytest.raises(pr.RecurError, match="did you mean `min_cases`"):
        counts.report(tmp_path / "page.html", min_case=2)
    with pytest.raises(pr.RecurError, match="cannot write"):
        counts.report(tmp_path / "absent" / "page.html")
