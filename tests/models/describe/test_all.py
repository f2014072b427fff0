"""What holds for every descriptive and its chart."""

import inspect
import json
import pickle

import polars as pl
import pytest
import vl_convert
from polars.testing import assert_frame_equal

import polars_recur as pr
from polars_recur.engine.stores import MemoryStore
from polars_recur.models import describe

pytestmark = pytest.mark.filterwarnings(
    "ignore:few subjects remain at risk", "ignore:with .* fewer than"
)
NAMES = sorted(
    {name for name in describe.__all__ if name.islower()} - {"while_alive", "compare_groups"}
)
each = pytest.mark.parametrize("name", NAMES)


@each
def test_only_the_observed_values_matter(name, dated, panel_of):
    plain = getattr(dated.drop_nulls("ill").recur, name)("ill", by="arm")
    rewritten = dated.with_columns(
        pl.col("ill").cast(pl.Float64).fill_null(float("nan")), pl.col("arm").cast(pl.Categorical)
    ).rename({"ill": "value", "arm": "step", "w": "stratum"})
    result = getattr(panel_of(rewritten), name)("value", by="step")
    assert_frame_equal(result.cast({"stratum": pl.String}), plain, rel_tol=1e-10)


@each
def test_blocks_may_be_empty_and_their_work_may_travel(name, dated, monkeypatch):
    each_block = MemoryStore.each
    monkeypatch.setattr(
        MemoryStore, "each", lambda store, work: each_block(store, pickle.loads(pickle.dumps(work)))
    )
    few = pl.col("id").is_between(10, 13)
    result = getattr(pr.Panel(dated, block_rows=400).filter(few), name)("ill", by="season")
    assert_frame_equal(result, getattr(dated.filter(few).recur, name)("ill", by="season"))


@each
def test_bad_input(name, dated):
    with pytest.raises(pr.DataError, match="no column `Arm`; did you mean `arm`"):
        getattr(dated.recur, name)("ill", by="Arm")
    with pytest.raises(pr.DataError, match=r"`ill` (is not )?observed"):
        getattr(dated.with_columns(ill=None).recur, name)("ill")


@each
def test_a_chart_takes_the_options_of_its_table(name):
    table, chart = (inspect.signature(getattr(o, name)) for o in (pr.Panel, describe.PanelPlots))
    assert list(table.parameters)[1:] == list(chart.parameters)[1 : len(table.parameters)]


@each
def test_a_chart_draws_awkward_names_as_text(name, dated):
    table = dated.filter(pl.col("id") < 7).with_columns(pl.col("arm") + ".[0]'")
    table = table.rename({"id": "kid.no", "time": "t[0]", "ill": "is.ill", "arm": "arm's.x"})
    chart = getattr(pr.Panel(table, id="kid.no", time="t[0]").plot, name)("is.ill", by="arm's.x")
    drawing = vl_convert.vegalite_to_svg(chart.to_json(validate=False))
    assert all(text in drawing for text in ("is.ill", "arm's.x", "a.[0]'", "b.[0]'"))
    assert "NaN" not in drawing


def data_of(chart):
    return pl.DataFrame(json.loads(chart.data.values))


def test_a_line_breaks_where_nobody_was_observed():
    table = pl.DataFrame({"id": 1, "time": range(60), "ill": 1})
    table = table.filter(~pl.col("time").is_in([10, 12]))
    points = data_of(pr.Panel(table).plot.prevalence("ill"))
    assert points["run"].rle().struct.field("len").to_list() == [10, 1, 47]
    assert points.filter("dot")["time"].to_list() == [11]


def test_a_chart_of_rates_shows_the_table(dated):
    panel = pr.Panel(dated)
    shown = data_of(panel.plot.rates("ill", period="2w", level=0.8))
    table = panel.rates("ill", period="2w", level=0.8)
    assert shown.select("estimate", "conf_low").rows() == table.select("rate", "conf_low").rows()


def test_charts_stay_small_however_many_subjects_and_refuse_a_crowd():
    table = pl.DataFrame({"id": range(20_000)}).join(pl.DataFrame({"time": [1, 2]}), how="cross")
    plot = pr.Panel(table.with_columns(ill=(pl.col("id") // pl.col("time")) % 2)).plot
    for name in set(NAMES) - {"rates"}:
        assert len(getattr(plot, name)("ill").to_json(validate=False)) < 20_000
    with pytest.raises(pr.DataError, match="20 groups apart, but `id` has 20,000"):
        plot.prevalence("ill", by="id")
    with pytest.raises(pr.RecurError, match="room for 1,000 subjects"):
        plot.observation_pattern("ill", subjects=None)
