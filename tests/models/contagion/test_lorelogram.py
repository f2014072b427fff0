"""Lorelograms between subjects, against a loop over pairs of rows."""

import math
from collections import Counter, defaultdict
from itertools import product

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal

import polars_recur as pr
from polars_recur.solvers.exposure.association import LogOddsRatio


def diary():
    """Subjects who move, with gaps, across the boundary of a 64-step word."""
    rng = np.random.default_rng(0)
    rows = [
        (
            id,
            time,
            [0, 0, 1, 1, None][rng.integers(5)],
            home,
            home // 2,
            id % 2,
            10.0 * home + id % 3,
        )
        for id in range(30)
        for time in [0, *range(59, 69)]
        for home in [id // 5 ^ (time > 63 and id % 4 == 0)]
        if rng.random() < 0.9
    ]
    table = pl.DataFrame(rows, ["id", "time", "ill", "home", "site", "sex", "x"], orient="row")
    return table.with_columns(pl.col("x") + 100 * pl.col("site"), y=1.0)


DIARY = diary()
pytestmark = pytest.mark.filterwarnings("ignore:.*a little too narrow")


def by_hand(table, lag, paired, unit):
    """`pairs`, `units`, the estimate, and its error by fitting again without each unit."""
    rows, cells = table.drop_nulls("ill").to_dicts(), defaultdict(Counter)
    for one, other in product(rows, rows):
        if one["id"] != other["id"] and one["time"] - other["time"] == lag and paired(one, other):
            cells[one[unit]][one["ill"], other["ill"]] += 1

    def estimate(without=None):
        n = sum((counts for name, counts in cells.items() if name != without), Counter())
        return math.log(n[1, 1] * n[0, 0] / (n[1, 0] * n[0, 1]))

    squares = sum((estimate(name) - estimate()) ** 2 for name in cells)
    n_pairs = sum(counts.total() for counts in cells.values()) / (1 if lag else 2)
    return n_pairs, len(cells), estimate(), math.sqrt(squares * (len(cells) - 1) / len(cells))


def numbers(table):
    return np.array(table["pairs", "units", "log_odds_ratio", "std_error"].rows())


def same_home(one, other):
    return one["home"] == other["home"]


@pytest.mark.parametrize(("cluster", "unit"), [(None, "home"), ("site", "site"), ("sex", "home")])
def test_within_groups(cluster, unit):
    found = pr.Panel(DIARY, cluster=cluster).lorelogram("ill", within="home", max_lag=3)
    expected = [by_hand(DIARY, lag, same_home, unit) for lag in range(4)]
    assert found["lag"].to_list() == [0, 1, 2, 3]
    assert numbers(found) == pytest.approx(np.array(expected))


def test_the_interval_is_wider_where_one_unit_makes_most_of_the_variance():
    even = LogOddsRatio.of(np.array([[2.0, 9, 9, 80], [3, 9, 9, 80]] * 10))
    uneven = LogOddsRatio.of(np.array([[30.0, 9, 9, 80]] + [[2, 9, 9, 80]] * 19))
    assert (even.df, uneven.df) == pytest.approx((19, 2.2), abs=0.1)


@pytest.mark.parametrize("lag", [0, 2])
def test_by_distance(lag):
    panel = pr.Panel(DIARY, cluster="site")
    found = panel.lorelogram("ill", near=("x", "y"), bins=[1, 9, 12], lag=lag)
    expected = [
        by_hand(
            DIARY, lag, lambda a, b, ring=ring: ring[0] < abs(a["x"] - b["x"]) <= ring[1], "site"
        )
        for ring in [(-1, 1), (1, 9), (9, 12)]
    ]
    assert numbers(found) == pytest.approx(np.array(expected))
    assert found["distance"].is_between(found["distance_from"], found["distance_to"]).all()


def test_few_groups_or_a_small_map_earn_a_warning():
    with pytest.warns(pr.RecurWarning, match="rest on 6 independent groups"):
        DIARY.recur.lorelogram("ill", within="home")
    with pytest.warns(pr.RecurWarning, match="only a few radii wide"):
        DIARY.recur.lorelogram("ill", near=("x", "y"), radius=50)


def test_regions_are_the_units_where_pairs_join_clusters():
    homes = pr.simulate.households(400, 20, outside=0.2)
    found, clustered = (
        homes.recur.lorelogram("ill", near=("x", "y"), radius=60, bins=2, cluster=cluster)
        for cluster in (None, "home")
    )
    assert 8 <= found["units"].max() <= 64
    assert_frame_equal(found, clustered)


@pytest.mark.parametrize("pairs", [{"within": "home"}, {"near": ("x", "y"), "radius": 12}])
def test_strata_blocks_and_row_order(pairs):
    shuffled = DIARY.sample(fraction=1, shuffle=True, seed=0).cast({"id": pl.String})
    found = pr.Panel(shuffled.lazy(), block_rows=40).lorelogram("ill", by="sex", **pairs)
    for sex in (0, 1):
        alone = pr.Panel(DIARY).filter(sex=sex).lorelogram("ill", **pairs)
        assert_frame_equal(found.filter(stratum=sex).drop("stratum"), alone)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"within": "home", "near": ("x", "y")}, "one of `within=` and `near=`"),
        ({"within": "home", "radius": 3}, "go with `near=`"),
        ({"within": "id"}, "no two subjects"),
        ({"within": "hom"}, "did you mean `home`"),
        ({"near": ("x", "y")}, "needs a distance"),
        ({"near": ("x", "y"), "bins": [2, 1]}, "rising distances"),
        ({"near": ("x", "y"), "bins": [1, 2], "radius": 3}, "is the radius"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(pr.RecurError, match=message):
        DIARY.recur.lorelogram("ill", **options)


@pytest.mark.parametrize("pairs", [{"within": "home"}, {"near": ("x", "y"), "radius": 12}])
def test_the_chart_holds_the_table(pairs):
    panel = pr.Panel(DIARY)
    drawn = pl.read_json(panel.plot.lorelogram("ill", by="sex", **pairs).data.values.encode())
    table = panel.lorelogram("ill", by="sex", **pairs)
    assert drawn["estimate"].to_list() == pytest.approx(table["log_odds_ratio"].drop_nulls())
