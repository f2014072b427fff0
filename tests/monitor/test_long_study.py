"""What happens in a long study: new levels and columns, respelt ids, clusters and stray times."""

from datetime import date, timedelta

import polars as pl
import pyarrow as pa
import pytest

import polars_recur as pr
from tests.monitor.tables import assert_equals_fresh_fit, assert_same, diary

ROWS = diary(30, 22)
TIME = pl.col("time")
START, NEXT, LAST = ROWS.filter(TIME < 20), ROWS.filter(time=20), ROWS.filter(time=21)
PADDED = pl.col("id").cast(pl.String).str.zfill(3)
DATED = ROWS.with_columns(time=pl.lit(date(2021, 3, 1)) + pl.duration(days=TIME))


def in_batches(panel_of, table, path, formula, **options):
    """Day 20 is late, and the store is opened again before it."""
    with panel_of(table.filter(TIME < 18)).monitor(path / "s", formula, **options) as monitor:
        for day in (18, 19, 21):
            monitor.update(table.filter(time=day))
    with pr.Monitor.open(path / "s") as monitor:
        monitor.update(table.filter(time=20))
        assert_equals_fresh_fit(monitor, panel_of(table), formula, **options)


@pytest.mark.parametrize("dtype", [pl.String, pl.Categorical, pl.Enum(["c", "b", "a"])])
def test_a_new_level(tmp_path, dtype):
    start, later = START.cast({"area": dtype}), NEXT.with_columns(pl.col("area").replace("b", "A2"))
    with pr.Panel(start).lag("area").monitor(tmp_path / "s", "ill ~ area", by="area") as monitor:
        monitor.update(later)
        assert "A2" in monitor.alerts("area")["group"].cast(pl.String)
    with pr.Monitor.open(tmp_path / "s") as monitor:
        order = pl.Enum(["c", "b", "a", "A2"]) if dtype == pl.Enum else dtype
        final = pl.concat([START, later]).cast({"area": order})
        assert_equals_fresh_fit(monitor, pr.Panel(final), "ill ~ area")


def test_a_study_that_begins_with_one_level(tmp_path):
    with pr.Panel(START.filter(area="a")).monitor(tmp_path / "s", "ill ~ area + x") as monitor:
        assert monitor.coefficients()["estimate"].is_null().all()
        assert monitor.alerts()["expected"].count() == 6
        monitor.update(ROWS)
        assert_equals_fresh_fit(monitor, pr.Panel(ROWS), "ill ~ area + x")


def test_a_new_column_is_kept_and_may_be_left_out(tmp_path):
    with pr.Panel(START).monitor(tmp_path / "s", "ill ~ x") as monitor:
        assert monitor.update(NEXT.with_columns(note=None)).new_columns == ("note",)
        assert monitor.update(NEXT.with_columns(note=pl.lit("seen"))).replaced == len(NEXT)
    with pr.Monitor.open(tmp_path / "s") as monitor:
        assert monitor.update(pl.concat([NEXT, LAST])).unchanged == len(NEXT)
        wanted = ROWS.with_columns(note=pl.when(TIME == 20).then(pl.lit("seen")))
        assert_same(monitor.rows().collect(), wanted)


def test_a_type_widens_and_numbers_keep_the_value_that_they_show(tmp_path):
    start = START.with_columns(age=pl.lit(3, pl.Int8), temp=pl.lit(37.8, pl.Float32))
    panel_of = lambda table: pr.Panel(table).lag("age", fill=0)  # noqa: E731
    with panel_of(start).monitor(tmp_path / "s", "ill ~ x") as monitor:
        monitor.update(NEXT.with_columns(age=300, temp=37.8))
        assert (monitor.schema["age"], monitor.schema["temp"]) == (pl.Int64, pl.Float32)
        monitor.update(LAST.with_columns(age=0.5, temp=37.80000001))
        rows = monitor.rows().collect()
        assert set(rows["age"]) == {3, 300, 0.5}
        assert set(rows["temp"]) == {37.8, 37.80000001}
        assert_equals_fresh_fit(monitor, panel_of(rows), "ill ~ x")


def test_a_short_type_of_time_is_outgrown(tmp_path):
    table = ROWS.with_columns(TIME + 108)
    start = table.filter(TIME < 128).cast({"time": pl.Int8})
    with pr.Panel(start).monitor(tmp_path / "s", "ill ~ x") as monitor:
        monitor.update(table.filter(TIME >= 128))
        assert_equals_fresh_fit(monitor, pr.Panel(table), "ill ~ x")


def test_new_contacts(tmp_path):
    def panel_of(contacts):
        return pr.Panel(ROWS).exposure("ill", contacts=contacts, mutual=True)

    contacts = pl.DataFrame({"id": range(0, 30, 2), "of": range(1, 30, 2)})
    with panel_of(contacts.head(5)).monitor(tmp_path / "s", "ill ~ ill_exposure") as monitor:
        monitor.update_contacts(contacts, mutual=True)
    with pr.Monitor.open(tmp_path / "s") as monitor:
        assert_equals_fresh_fit(monitor, panel_of(contacts), "ill ~ ill_exposure")


def test_row_wise_verbs_as_expressions_and_as_text(tmp_path):
    def panel_of(table):
        return (
            pr.Panel(table)
            .with_columns(high=pl.col("x") > 0.1, band="CASE WHEN w > 1.2 THEN 'u' ELSE 'l' END")
            .filter("time <> 19", pl.col("id") % 7 != 3)
            .count("high", recent=2, decay=0.3)
            .with_columns(pl.col("high_count").log1p())
            .lag("ill", fill=0)
        )

    in_batches(panel_of, ROWS, tmp_path, "ill ~ band + high_count + ill_lag1")


@pytest.mark.parametrize("model", ["additive", "logistic"])
def test_clusters_and_ids_of_two_columns(tmp_path, model):
    table = ROWS.with_columns(home=pl.col("id") // 3, child=pl.col("id") % 3).drop("id")

    def panel_of(rows):
        return pr.Panel(rows, id=["home", "child"], cluster="home").lag("ill", fill=0)

    in_batches(panel_of, table, tmp_path, "ill ~ ill_lag1", model=model)
    with pr.Monitor.open(tmp_path / "s") as monitor:
        assert (monitor.status()["n_subjects"], monitor.status()["n_clusters"]) == (30, 10)
        assert monitor.remove((2, 1)).removed == len(table.filter(home=2, child=1))
        monitor.remove([(3, 0), {"child": 1, "home": 3}])
        monitor.remove(pl.DataFrame({"home": [3], "child": [2]}))
        final = table.remove(home=3).remove(home=2, child=1)
        assert_equals_fresh_fit(monitor, panel_of(final), "ill ~ ill_lag1", model=model)
        with pytest.raises(pr.RecurError, match="a value for each of 'home', 'child'"):
            monitor.remove([4, 5])


def test_a_subject_stays_in_one_cluster(tmp_path):
    moved = ROWS.filter(id=1).with_columns(area=pl.lit("a"))
    with pr.Panel(START, cluster="area").monitor(tmp_path / "s", "ill ~ x") as monitor:
        with pytest.raises(pr.DataError, match="subject 1 has `area` 'b' in the store and 'a'"):
            monitor.update(moved.tail(1))
        with pytest.raises(pr.DataError, match="needs a cluster"):
            monitor.update(NEXT.with_columns(area=None))
        monitor.update(moved)
        final = pl.concat([START.remove(id=1), moved])
        assert_equals_fresh_fit(monitor, pr.Panel(final, cluster="area"), "ill ~ x")


@pytest.mark.parametrize(
    "respelt",
    [pl.col("id"), pl.col("id") * 1.0, pl.format("{}", "id"), pl.format(" {}.0", "id")],
    ids=str,
)
def test_ids_that_have_lost_their_zeros(tmp_path, respelt):
    table = ROWS.with_columns(PADDED)
    with pr.Panel(table.filter(TIME < 20)).monitor(tmp_path / "s", "ill ~ x") as monitor:
        with pytest.warns(pr.RecurWarning, match="as the store's '00"):
            monitor.update(ROWS.filter(TIME >= 19).with_columns(id=respelt))
        assert_same(monitor.rows().collect(), table)
        with pytest.warns(pr.RecurWarning, match="'007'"):
            assert monitor.remove(7).removed == len(ROWS.filter(id=7))


def test_ids_that_have_gained_zeros_or_letters(tmp_path):
    with pr.Panel(START).lag("ill", fill=0).monitor(tmp_path / "s", "ill ~ ill_lag1") as monitor:
        monitor.update(NEXT.with_columns(PADDED))
        assert monitor.remove(["007", "nobody"]).removed == len(ROWS.filter(TIME < 21, id=7))
        last = LAST.remove(id=7).with_columns(pl.col("id").cast(pl.String).replace("3", "x3"))
        with pytest.warns(pr.RecurWarning, match="becomes text"):
            monitor.update(last)
        final = pl.concat([ROWS.filter(TIME < 21).remove(id=7).cast({"id": pl.String}), last])
        assert_equals_fresh_fit(monitor, pr.Panel(final).lag("ill", fill=0), "ill ~ ill_lag1")


def test_ids_that_cannot_be_matched_for_sure(tmp_path):
    start = START.with_columns(PADDED.replace({"008": "07", "009": "AB"}))
    with pr.Panel(start).monitor(tmp_path / "s", "ill ~ x") as monitor:
        for id, cause in [(7, "could be the store's '007', '07'"), ("1.2E+11", "lost its last")]:
            with pytest.raises(pr.DataError, match=cause):
                monitor.update(NEXT.head(1).with_columns(id=pl.lit(id)))
        with pytest.warns(pr.RecurWarning, match="'ab', which count as different"):
            monitor.update(NEXT.head(1).with_columns(id=pl.lit("ab")))


def test_codes_of_groups_are_matched_like_ids(tmp_path):
    table = ROWS.with_columns(county=pl.format("0100{}", pl.col("id") % 2))
    with pr.Panel(table.filter(TIME < 21)).monitor(
        tmp_path / "s", "ill ~ 1", by="county"
    ) as monitor:
        with pytest.warns(pr.RecurWarning, match="'01000'"):
            monitor.update(table.filter(time=21).cast({"county": pl.Int32}))
        assert set(monitor.alerts("county")["group"]) == {"01000", "01001"}


@pytest.mark.parametrize("year", [2201, 2022, 1921])
def test_a_jump_is_refused_unless_it_is_meant(tmp_path, year):
    stray = DATED.tail(1).with_columns(time=date(year, 3, 22))
    with pytest.raises(pr.DataError, match=f"jumps from 2021-03-.. to {year}-03-22, in 1 row"):
        pr.Panel(pl.concat([DATED, stray])).monitor(tmp_path / "s", "ill ~ x")
    with pr.Panel(DATED.head(-1)).monitor(tmp_path / "s", "ill ~ x") as monitor:
        with pytest.raises(pr.DataError, match="allow_jump=True"):
            monitor.update(pl.concat([DATED.tail(1), stray]))
        assert monitor.update(stray, allow_jump=True).inserted == 1
        assert monitor.cautions == []
        assert monitor.remove_rows(time=f"{year}-03-22").removed == 1
        assert_equals_fresh_fit(monitor, pr.Panel(DATED.head(-1)), "ill ~ x")


@pytest.mark.parametrize(("days", "n_rows"), [(1, 1), (40, 1), (4000, 1), (4000, 30)])
def test_rows_in_the_future_hide_no_alert(tmp_path, days, n_rows):
    today = date(2021, 3, 22)
    table = DATED.with_columns(
        ill=pl.when(time=today).then(1).otherwise(pl.col("ill") * (pl.col("x") > 0))
    )
    stray = (
        table.filter(time=today).head(n_rows).with_columns(time=TIME + timedelta(days + 1), ill=0)
    )
    with pr.Panel(table.filter(today > TIME)).monitor(tmp_path / "s", "ill ~ 1") as monitor:
        monitor.update(stray, allow_jump=days > 60)
        monitor.update(table.filter(time=today))
        assert monitor.morning().alerts["time"].to_list() == [today]
        assert any("jumps from 2021-03-22" in text for text in monitor.cautions) == (days > 60)


def test_rows_are_removed_by_every_condition_given(tmp_path):
    with pr.Panel(ROWS).monitor(tmp_path / "s", "ill ~ x") as monitor:
        assert monitor.remove_rows(LAST.head(4)).removed == 4
        monitor.remove_rows(ids=[1, 2], after=5, before=9)
        gone = pl.col("id").is_in([1, 2]) & TIME.is_between(6, 8)
        final = ROWS.join(LAST.head(4), on=["id", "time"], how="anti").remove(gone)
        assert monitor.rows().collect().equals(final.sort("id", "time"))
        with pytest.raises(pr.RecurError, match="say what to remove"):
            monitor.remove_rows()


def test_visits_on_any_day_of_the_month(tmp_path):
    day = pl.date(2020 + TIME // 12, TIME % 12 + 1, (pl.col("id") * 5 + TIME) % 28 + 1)
    table = ROWS.with_columns(time=day, month=TIME)

    def panel_of(rows):
        return pr.Panel(rows, every="1mo").lag("ill", fill=0)

    with panel_of(table.filter(pl.col("month") < 15)).monitor(
        tmp_path / "s", "ill ~ ill_lag1"
    ) as monitor:
        for half in (TIME.dt.day() > 9, TIME.dt.day() <= 9):
            monitor.update(table.filter(half, month=15))
        for half in (TIME.dt.day() <= 9, TIME.dt.day() > 9):
            monitor.update(table.filter(half, month=16))
        monitor.update(table)
        assert_equals_fresh_fit(monitor, panel_of(table), "ill ~ ill_lag1")


def test_the_local_day_outlasts_a_change_of_offset(tmp_path):
    def at(rows, zone):
        return rows.with_columns(TIME.cast(pl.Datetime).dt.replace_time_zone(zone))

    last = date(2021, 3, 22) == TIME
    with pr.Panel(at(DATED.remove(last), "Etc/GMT-11")).monitor(
        tmp_path / "s", "ill ~ x"
    ) as monitor:
        monitor.update(at(DATED.filter(last), "Etc/GMT-10"))
        assert_same(monitor.rows().collect(), at(DATED, "Etc/GMT-11"))


def test_a_wrong_step_is_noticed_in_a_store_that_began_empty(tmp_path):
    weekly = ROWS.with_columns(TIME * 7)
    with pr.Panel(weekly.clear()).monitor(tmp_path / "s", "ill ~ x") as monitor:
        with pytest.warns(pr.RecurWarning, match="every=7"):
            monitor.update(weekly)
        assert "every=7" in repr(monitor)


def test_dropped_repeats_are_counted(tmp_path):
    panel = pr.Panel(pl.concat([START, START.head(5)]), duplicates="last")
    with panel.monitor(tmp_path / "s", "ill ~ x") as monitor:
        assert monitor.update(pl.concat([NEXT, NEXT.head(2)])).dropped == 2
        assert "7 rows with a repeated subject and time" in repr(monitor)
        assert "7 rows with a repeated subject and time" in repr(monitor.fit())


def test_a_source_that_can_be_read_once(tmp_path):
    def once(rows):
        table = rows.to_arrow()
        return pl.scan_arrow_c_stream(
            pa.RecordBatchReader.from_batches(table.schema, table.to_batches())
        )

    with pr.Panel(once(START)).monitor(tmp_path / "s", "ill ~ area") as monitor:
        monitor.update(once(ROWS))
        assert_equals_fresh_fit(monitor, pr.Panel(ROWS), "ill ~ area")
