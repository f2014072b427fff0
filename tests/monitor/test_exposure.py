"""A monitor that gets its rows day by day has the exposures of one pass over them all."""

import polars as pl
import pytest
from polars.testing import assert_frame_equal

import polars_recur as pr

DIARY = pr.simulate.households(30, 24, outside=0.25).filter((pl.col("id") + pl.col("time")) % 9 > 0)
DIARY = DIARY.with_columns((pl.col("home") + (pl.col("id") * pl.col("time") > 900)).cast(pl.String))
CONTACTS = pl.DataFrame({"id": range(1, 100), "contact": range(2, 101)}).with_columns(
    weight=pl.col("id") / 50, start=pl.col("id") % 7, end=12 + pl.col("id") % 12
)
FORMULA = "ill ~ home_ill + near_ill + met_ill"


def study(rows):
    return (
        pr.Panel(rows)
        .exposure("ill", within="home", recent=2, decay=0.2, per="rate", name="home_ill")
        .exposure("ill", near=("x", "y"), radius=120, delay=1, name="near_ill")
        .exposure("ill", contacts=CONTACTS, mutual=True, decay=0, name="met_ill")
    )


@pytest.mark.filterwarnings("ignore::polars_recur.RecurWarning")
def test_updates_a_late_row_and_a_removal(tmp_path):
    def check(monitor, rows):
        expected = study(rows).monitor(tmp_path / f"{len(rows)}.duckdb", FORMULA)
        increments = study(rows).additive(FORMULA).increments()
        with expected:
            assert_frame_equal(monitor.coefficients(), expected.coefficients(), abs_tol=1e-10)
        both = monitor.coefficients().join(increments, ["time", "term"]).drop_nulls("estimate")
        assert len(both) > 60
        assert both["estimate"].to_list() == pytest.approx(both["estimate_right"], abs=1e-10)

    late = (pl.col("id") == 5) & (pl.col("time") == 19)
    study(DIARY.filter(pl.col("time") <= 18)).monitor(tmp_path / "m.duckdb", FORMULA).close()
    with pr.Monitor.open(tmp_path / "m.duckdb") as monitor:
        for day in range(19, 25):
            monitor.update(DIARY.filter(~late, time=day))
        monitor.update(DIARY.filter(late))
        check(monitor, DIARY)
        monitor.remove([7])
        check(monitor, DIARY.filter(pl.col("id") != 7))
