"""What `update` and `remove` do, and what they refuse."""

import duckdb
import polars as pl
import pytest

import polars_recur as pr
from tests.monitor.tables import assert_equals_fresh_fit, assert_same, diary

ROWS = diary(30, 24)
START, NEXT = ROWS.filter(pl.col("time") < 20), ROWS.filter(time=20)
FORMULA = "ill ~ x + area + dynamic(ill_count)"


def panel_of(table, **options):
    return pr.Panel(table, **options).count("ill", recent=2, decay=0.5)


@pytest.fixture
def monitor(tmp_path):
    with panel_of(START).monitor(tmp_path / "s", FORMULA, weights="w") as made:
        yield made


def test_an_update_says_what_it_did(monitor):
    old = START.filter(time=7)
    batch = pl.concat([NEXT, old.head(3), old.tail(2).with_columns(x=0.5)])
    assert monitor.update(batch) == pr.Update(len(NEXT), 2, 3, changed_from=7)
    before = monitor.coefficients()
    assert monitor.update(batch.reverse().lazy()) == pr.Update(unchanged=len(batch))
    assert monitor.update(batch.clear()) == monitor.remove([]) == monitor.remove(99) == pr.Update()
    assert monitor.coefficients().equals(before)


def test_a_batch_may_differ_in_form_but_not_in_meaning(monitor):
    as_nan = pl.col("ill").cast(pl.Float64).fill_null(float("nan"))
    other = START.with_columns(as_nan, pl.col("area").cast(pl.Categorical)).cast({"id": pl.Int8})
    assert monitor.update(other.select(reversed(other.columns))).unchanged == len(START)


def test_a_bad_batch_is_refused_whole(monitor):
    def last(**values):
        spoilt = NEXT.tail(1).with_columns(ill=1).with_columns(**values)
        corrected = START.filter(time=2).with_columns(x=0.0)
        return pl.concat([corrected, NEXT.head(-1), spoilt], how="vertical_relaxed")

    before = monitor.coefficients()
    for batch, cause in [
        (NEXT.rename({"x": "z"}), "lacks 'x' and also has 'z'"),
        (NEXT.cast({"x": pl.String}), "`x` is Float64 in the store, but String"),
        (NEXT.with_columns(ill_count=1), "computes 'ill_count' itself"),
        (last(ill=2), "`ill` must hold 0/1"),
        (last(ill=0.5), "cannot hold 0.5"),
        (last(x=float("inf")), "must be finite"),
        (last(w=-1.0), "a weight must be"),
        (last(id=None), "`id` is null"),
        (last(id=NEXT["id"][0]), "repeats"),
        (last(time=20_000_000), "mistyped time"),
    ]:
        with pytest.raises(pr.DataError, match=cause):
            monitor.update(batch)
    assert monitor.rows().collect().equals(START)
    assert monitor.coefficients().equals(before)
    monitor.update(NEXT)
    assert_equals_fresh_fit(monitor, panel_of(pl.concat([START, NEXT])), FORMULA, weights="w")


def test_an_interrupt_changes_nothing(monitor, monkeypatch):
    def interrupt(*_):
        raise KeyboardInterrupt

    with monkeypatch.context() as patch:
        patch.setattr("polars_recur.monitor.subjects.replay.results_of", interrupt)
        with pytest.raises(KeyboardInterrupt):
            monitor.update(NEXT)
    assert monitor.update(NEXT).inserted == len(NEXT)


def test_an_update_reads_only_the_days_since_a_checkpoint(monitor, monkeypatch):
    from polars_recur.monitor.subjects import replay

    read, advance = [], replay.advance
    monkeypatch.setattr(replay, "advance", lambda *a: read.append(a[2].frame) or advance(*a))
    monitor.alerts("area")
    read.clear()
    monitor.update(NEXT)
    monitor.update(START.filter(time=18).with_columns(x=pl.col("x") ** 2))
    monitor.alerts("area")
    assert [(rows["time"].min(), rows["time"].max()) for rows in read] == [(20, 20), (16, 20)]


def test_levels_come_and_go_with_their_rows(monitor):
    monitor.remove(0)
    assert "area[T.c]" not in monitor.coefficients()["term"]
    monitor.update(START.filter(id=0))
    assert_equals_fresh_fit(monitor, panel_of(START), FORMULA, weights="w")
    monitor.remove(range(0, 30, 2))
    assert monitor.coefficients()["estimate"].is_null().all()
    with pytest.raises(pr.FitError, match="same for everyone"):
        monitor.fit()


def test_a_store_can_be_empty(tmp_path):
    table = START.cast({"area": pl.Enum(["c", "b", "a", "never"])})
    with panel_of(table.clear()).monitor(tmp_path / "s", FORMULA, by="area") as monitor:
        assert monitor.alerts().is_empty()
        monitor.update(START)
        assert_equals_fresh_fit(monitor, panel_of(table), FORMULA)
        assert monitor.remove(START["id"]).removed == len(START)
        assert monitor.alerts("area").is_empty()
        assert monitor.status()["n_rows"] == 0
        with pytest.raises(pr.DataError, match="no rows"):
            monitor.fit()


@pytest.mark.parametrize("block_rows", [None, 100])
def test_a_fit_outlives_updates_and_closing(tmp_path, block_rows):
    with panel_of(START, block_rows=block_rows).monitor(tmp_path / "s", "ill ~ x") as monitor:
        fit = monitor.fit()
        monitor.remove([1, 2])
    fresh = panel_of(START).additive("ill ~ x")
    assert_same(fit.residuals(), fresh.residuals())
    assert_same(fit.residuals_by("area"), fresh.residuals_by("area"))
    with pytest.raises(pr.RecurError, match="closed"):
        monitor.update(NEXT)


@pytest.mark.parametrize("options", [{"singular": "drop"}, {"model": "logistic", "firth": True}])
def test_the_models_options_and_the_rule_for_duplicates(tmp_path, options):
    start, again = START.filter(pl.col("time") < 4), NEXT.with_columns(x=-pl.col("x"))
    formula, panel = "ill ~ x + ill_count", panel_of(start, duplicates="last")
    with panel.monitor(tmp_path / "s", formula, **options) as monitor:
        monitor.update(pl.concat([NEXT, again]))
        assert_equals_fresh_fit(monitor, panel_of(pl.concat([start, again])), formula, **options)


def test_plain_sql_reads_the_results(monitor):
    monitor.remove(0)
    curves = monitor.fit().cumulative()["time", "term", "estimate"]
    monitor.close()
    with duckdb.connect(monitor.path, read_only=True) as con:
        assert_same(
            con.sql("FROM cumulative").pl().sort("time", "term"), curves.sort("time", "term")
        )
        [(n_events,)] = con.sql("SELECT sum(n_events) FROM days").fetchall()
    assert n_events == START.remove(id=0)["ill"].sum()


@pytest.mark.parametrize(
    ("panel", "formula", "remedy"),
    [
        (pr.Panel(START).with_columns(y=pl.col("x").hash()), "ill ~ y", "give it as text"),
        (pr.Panel(START).ipw("ill", "~ x"), "ill ~ x", "`ipw` needs the future"),
        (pr.Panel(START.clear()), "ill ~ spline(x)", "list the knots"),
        (pr.Panel(START).grid("ill"), "ill ~ x", "`grid` needs the future"),
        (pr.Panel(START), "ill ~ const(x)", "write `x`"),
        (pr.Panel(START), "x ~ w", "must hold 0/1"),
        (pr.Panel(START), "ill ~ C(area, ref='z')", "no level 'z'"),
        (pr.Panel(START.with_columns(z=[1])), "ill ~ x", "`z` is List"),
    ],
)
def test_what_cannot_be_monitored_leaves_no_file(tmp_path, panel, formula, remedy):
    with pytest.raises(pr.RecurError, match=remedy):
        panel.monitor(tmp_path / "s", formula)
    assert not list(tmp_path.iterdir())
