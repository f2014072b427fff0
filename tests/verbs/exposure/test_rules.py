"""Exact sums, ids of several columns, the forms of a table of contacts, and refusals."""

import math
from datetime import date, datetime

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal

import polars_recur as pr

DIARY = pl.DataFrame(
    {"id": [1, 1, 1, 2, 2, 2], "time": [1, 2, 3] * 2, "y": [1, 1, 0, 0, 1, 0], "home": "a"}
).with_columns(x=pl.col("id") * 0.1, z=0.0)
PAIR = pl.DataFrame({"id": [2], "contact": [1]})
HOMES = pr.simulate.households(40, 30, outside=0.1)


def exposed(table=DIARY, **options):
    return table.recur.exposure("y", **options)["y_exposure"].to_list()


def test_a_huge_value_of_ones_own_leaves_the_others_sum_exact():
    table = DIARY.with_columns(y=pl.Series([1e18, 0.1, 0, 1e-9, 0, 0]))
    assert exposed(table, within="home")[:3] == [0, 1e-9, 1e-9]


def test_a_faded_value_survives_beside_ones_own_recent_ones():
    own = pl.DataFrame({"id": 1, "time": range(200), "y": 1.0, "home": "a"})
    table = pl.concat([own, own.head(1).with_columns(pl.col("id") + 1, y=0.25)])
    options = {"within": "home", "recent": 0, "decay": 1.0}
    assert exposed(table, **options)[199] == pytest.approx(0.25 * math.exp(-199), rel=1e-12, abs=0)
    assert exposed(table, **options, per="rate")[199] == pytest.approx(0.25)


def test_with_nobody_observed_a_rate_is_fill():
    assert exposed(contacts=PAIR, per="rate", fill=None) == [None] * 4 + [1, 1]
    assert exposed(contacts=PAIR.clear(), per="rate", fill=-1) == [-1] * 6


def test_ids_and_groups_of_several_columns():
    table = HOMES.with_columns(
        member=pl.col("id").rank("dense").over("home").cast(pl.String),
        street=pl.col("home") // 7,
        number=pl.col("home") % 7,
    )
    people = table.select("home", "member").unique()
    pairs = people.join(people.with_columns(its_home="home"), "home")
    pairs = pairs.select("its_home", "member_right", "member", "home")
    expected = pr.Panel(HOMES).exposure("ill", within="home").collect()["ill_exposure"]
    panel = pr.Panel(table, id=["home", "member"], block_rows=900)
    for who in (
        {"within": ["street", "number"]},
        {"contacts": pairs},
        {"near": ["x", "y"], "radius": 0},
    ):
        assert panel.exposure("ill", **who).collect()["ill_exposure"].equals(expected)


@pytest.mark.parametrize(
    "dtype", [pl.Categorical, pl.Enum(["1", "0"]), pl.Boolean, pl.Date, pl.Decimal(5, 0), pl.UInt64]
)
def test_the_type_of_a_group_changes_nothing(dtype):
    table = HOMES.select("id", "time", y="ill", home=pl.col("home") % 2)
    home = table["home"].cast(pl.String) if dtype in (pl.Categorical, pl.Enum) else table["home"]
    typed = table.with_columns(home.cast(dtype))
    assert exposed(typed, within="home", block_rows=2000) == exposed(table, within="home")


def test_contacts_go_one_way_unless_mutual():
    assert exposed(contacts=PAIR) == [0, 0, 0, 0, 1, 2]
    assert exposed(contacts=PAIR.to_pandas(), mutual=True) == [0, 0, 1, 0, 1, 2]
    both = pl.DataFrame({"a": [2, 1], "b": [1, 2], "weight": [0.5, 3]})
    assert exposed(contacts=both.lazy(), mutual=True) == [0, 0, 3, 0, 0.5, 1]


def test_a_contacts_day_takes_in_that_days_hours():
    hourly = DIARY.with_columns(time=pl.datetime(2021, 3, 1, 22) + pl.duration(hours="time"))
    for day, expected in [(date(2021, 3, 1), [0, 1, 1]), (datetime(2021, 3, 2), [0, 0, 1])]:
        assert exposed(hourly, every="1h", contacts=PAIR.with_columns(time=day))[3:] == expected


def test_single_precision_positions_are_the_numbers_shown():
    table = DIARY.with_columns(x=pl.Series([0.1] * 3 + [0.3] * 3, dtype=pl.Float32))
    assert exposed(table, near=("x", "z"), radius=0.2) == [0, 0, 1, 0, 1, 2]


@pytest.mark.parametrize("source", [HOMES, HOMES.lazy()], ids=["memory", "disk"])
@pytest.mark.parametrize("kept", [pl.col("id") < 6, pl.col("id") < 0], ids=["few", "none"])
def test_a_filter_may_empty_blocks(source, kept):
    panel = pr.Panel(source, block_rows=200).filter(kept).exposure("ill", within="home")
    whole = pr.Panel(HOMES).filter(kept).exposure("ill", within="home")
    assert_frame_equal(panel.lazy().collect(), whole.collect())


def test_a_fit_cautions_unless_it_has_clusters():
    def fit(**options):
        panel = pr.Panel(HOMES, **options).exposure("ill", within="home")
        return panel.with_columns(twice=2 * pl.col("ill_exposure")).additive("ill ~ const(twice)")

    with pytest.warns(pr.RecurWarning, match="`twice` ties subjects to each other"):
        assert any("`cluster=`" in caution for caution in fit().cautions)
    assert not any("ties subjects" in caution for caution in fit(cluster="home").cautions)


def test_doubtful_input_warns():
    with pytest.warns(pr.RecurWarning, match="nobody is exposed"):
        exposed(contacts=PAIR + 10)
    with pytest.warns(pr.RecurWarning, match='pass coordinates="lonlat"'):
        exposed(DIARY.rename({"x": "Long", "z": "lat"}), near=("Long", "lat"), radius=1)
    with pytest.warns(pr.RecurWarning, match="1 contact falls between the table's times"):
        exposed(contacts=PAIR.with_columns(time=1.5))


def test_a_radius_that_takes_in_nearly_everyone_is_refused():
    x, z = np.random.default_rng(0).random((2, 20_000))
    crowd = pl.DataFrame({"id": range(len(x)), "time": 1, "y": 0, "x": x, "z": z})
    with pytest.raises(pr.RecurError, match=r"of 20,000 positions .* a smaller `radius`"):
        exposed(crowd, near=("x", "z"), radius=1)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, "say whose events count"),
        ({"within": "home", "contacts": PAIR}, "say whose events count"),
        ({"within": "hom"}, "did you mean `home`"),
        ({"within": []}, "given by their names"),
        ({"within": "home", "radius": 1}, "`radius` goes with `near=`"),
        ({"within": "home", "delay": -1}, "`delay` must be"),
        ({"within": "home", "per": "share"}, "`per` must be"),
        ({"within": "home", "name": "x"}, "already has a column"),
        ({"near": "x", "radius": 1}, "two columns"),
        ({"near": ("x", "z")}, "needs a distance"),
        ({"near": ("x", "z"), "radius": math.nan}, "`radius` must be"),
        ({"near": ("x", "home"), "radius": 1}, "a position is a number"),
        ({"near": ("x", "z"), "radius": 1, "kernel": "gaussian"}, "they need it"),
        ({"contacts": "pairs.csv"}, "read_table"),
        ({"contacts": PAIR.with_columns(hours=1)}, "Select and rename"),
        ({"contacts": PAIR.cast(pl.String)}, "cast one of them"),
        ({"contacts": PAIR + 0.5}, "cast one of them"),
        ({"contacts": PAIR.with_columns(contact=None)}, "needs two subjects"),
        ({"contacts": PAIR.with_columns(weight=-1)}, "0 or more"),
        ({"contacts": PAIR.with_columns(start=3, end=2)}, "cannot end before"),
        ({"contacts": PAIR.with_columns(start=date(2021, 1, 1))}, "of the kind of `time`"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(pr.RecurError, match=message):
        pr.Panel(DIARY).exposure("y", **options)


def test_a_latitude_past_the_pole_is_refused():
    with pytest.raises(pr.DataError, match="a latitude is in degrees"):
        exposed(DIARY.with_columns(x=120), near=("x", "z"), radius=1, coordinates="latlon")
