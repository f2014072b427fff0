"""Where features meet, two ways to say the same thing give the same numbers in every model."""

from datetime import date, datetime, timedelta

import duckdb
import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal

import polars_recur as pr

N_SUBJECTS, N_VISITS, END = 250, 6, 5
TIME = pl.col("time")


def simulated():
    """Late entry, gaps and dropout, with no row for a visit that was not made."""
    rng = np.random.default_rng(0)
    id, time = np.divmod(np.arange(N_SUBJECTS * N_VISITS), N_VISITS)
    x = rng.normal(size=N_SUBJECTS)[id]
    entry = rng.choice(3, N_SUBJECTS, p=[0.7, 0.15, 0.15])[id]
    exit = rng.integers(1, 2 * N_VISITS, N_SUBJECTS)[id]
    table = pl.DataFrame(
        {
            "id": id,
            "time": time + 1,
            "x": x,
            "arm": rng.choice(["a", "b", "c"], N_SUBJECTS)[id],
            "y": (rng.logistic(size=len(id)) < x / 2 - 1).astype(int),
            "awake": rng.random(len(id)) < 0.8,
        }
    )
    return table.filter((entry <= time) & (time <= exit) & (rng.random(len(id)) < 0.88))


TABLE = simulated()


def weighted(panel, end=None, **options):
    return panel.ipw("y", "~ y + arm", end=end, **options)


def ar1(panel, **options):
    return panel.gee("y ~ x + arm", corr="ar1", weights="ipw", **options).tidy()


def transition(panel, **options):
    return panel.transition("y ~ x + arm", missing="~ x", eta=0.5, **options).tidy()


RESULTS = {
    "weighted gee": lambda p, end: ar1(weighted(p, end, missed="~ missed_run", stabilize=True)),
    "additive weights": lambda p, end: weighted(p, model="additive").weighting().by_time(),
    "late entry": lambda p, end: weighted(p, entry="~ arm").prevalence("y", weights="ipw"),
    "complete cases": lambda p, end: p.gee("y ~ x + arm", cases="complete", end=end).tidy(),
    "transition": lambda p, end: transition(p, end=end),
    "interval": lambda p, end: p.interval_logistic("y ~ x + arm").tidy(),
    "patterns": lambda p, end: p.missing_patterns("y", end=end).filter(pl.col("pattern") > "0-"),
    "mean count": lambda p, end: weighted(p).mean_count("y", at_risk="awake", weights="ipw"),
    "lorelogram": lambda p, end: p.lorelogram("y", max_lag=3),
}


def on_clock(time_of, every):
    times = {visit: time_of(visit) for visit in range(1, N_VISITS + 1)}
    table = TABLE.with_columns(pl.Series("time", [times[visit] for visit in TABLE["time"]]))
    return pr.Panel(table, every=every), times[END]


def with_null_rows():
    """Also before anyone enters and after everyone has left, which moves the clock's origin."""
    times = pl.DataFrame({"time": range(-1, N_VISITS + 3)})
    rows = TABLE.select("id").unique().join(times, how="cross")
    return rows.join(TABLE, on=["id", "time"], how="left")


def with_nan_rows():
    return with_null_rows().with_columns(pl.col("x", "y").cast(float).fill_null(np.nan))


def with_rows_to_filter():
    others = TABLE.with_columns(pl.col("id") + N_SUBJECTS, TIME * 2 - 4, arm=pl.lit("0"))
    return pl.concat([others, TABLE])


def in_duckdb():
    return duckdb.connect().from_arrow(TABLE)


ARMS = pl.Enum(["unused", "a", "b", "c"])
SPELLINGS = {
    "every 7": lambda: on_clock(lambda visit: 7 * visit - 20, 7),
    "weeks": lambda: on_clock(lambda visit: date(2020, 2, 5) + timedelta(weeks=visit), "1w"),
    "months": lambda: on_clock(lambda visit: date(2020, visit, 15), "1mo"),
    "hours": lambda: on_clock(lambda visit: datetime(2020, 1, 1, 2 * visit), "2h"),
    "null rows": lambda: (pr.Panel(with_null_rows()), END),
    "NaN rows in blocks": lambda: (pr.Panel(with_nan_rows().lazy(), block_rows=1500), END),
    "after grid": lambda: (pr.Panel(TABLE).grid("y", end=N_VISITS + 2), END),
    "after filter": lambda: (pr.Panel(with_rows_to_filter()).filter(pl.col("arm") != "0"), END),
    "end as a column": lambda: (pr.Panel(TABLE.with_columns(last=END)), "last"),
    "enum": lambda: (pr.Panel(TABLE.cast({"arm": ARMS, "id": pl.String}).reverse()), END),
    "relation": lambda: (pr.Panel(in_duckdb()), END),
    "lazy relation": lambda: (pr.Panel(in_duckdb().pl(lazy=True)), END),
}


def assert_same(one, other):
    one, other = (table.drop("time", strict=False) for table in (one, other))
    assert_frame_equal(one, other, rel_tol=1e-6, abs_tol=1e-8)


@pytest.fixture(scope="module")
def plainly():
    return {name: result(pr.Panel(TABLE), END) for name, result in RESULTS.items()}


@pytest.mark.parametrize("name", RESULTS)
@pytest.mark.parametrize("spelling", SPELLINGS)
def test_the_spelling_of_a_table_changes_nothing(plainly, spelling, name):
    assert_same(RESULTS[name](*SPELLINGS[spelling]()), plainly[name])


def test_a_grid_after_the_weights_changes_nothing():
    panel = weighted(pr.Panel(TABLE))
    assert_same(ar1(panel.grid("y", end=N_VISITS + 2)), ar1(panel))


def test_at_risk_is_a_filter_after_the_weights():
    panel = weighted(pr.Panel(TABLE))
    marked = panel.gee("y ~ x", weights="ipw", at_risk="awake")
    assert_same(marked.tidy(), panel.filter("awake").gee("y ~ x", weights="ipw").tidy())


@pytest.mark.parametrize("kept", [TIME < END, TIME > 2, pl.col("x") > 0])
def test_a_filter_after_the_weights_leaves_them_as_they_were(kept):
    panel = weighted(pr.Panel(TABLE))
    stored = pr.Panel(panel.collect().filter(kept))
    fits = [each.gee("y ~ x", weights="ipw").tidy() for each in (panel.filter(kept), stored)]
    assert_same(*(fit.select("term", "estimate") for fit in fits))


def test_a_second_set_of_weights_leaves_the_errors_of_the_first():
    panel = weighted(pr.Panel(TABLE))
    assert_same(ar1(panel.ipw("y", "~ x", name="other")), ar1(panel))


def test_the_status_of_a_grid_takes_a_last_run_for_dropout():
    panel = pr.Panel(TABLE)
    assert_same(transition(panel.grid("y"), status="status"), transition(panel, last_run="dropout"))


@pytest.mark.parametrize("name", ["transition", "interval"])
def test_a_relation_that_can_be_read_only_once(plainly, name):
    relation = duckdb.connect().from_arrow(TABLE.to_arrow().to_reader())
    assert_same(RESULTS[name](pr.Panel(relation), END), plainly[name])
