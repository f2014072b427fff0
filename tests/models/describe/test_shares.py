import duckdb
import polars as pl
import pytest
from polars.testing import assert_frame_equal

import polars_recur as pr
from tests.by_hand import history


@pytest.fixture(scope="module")
def sql(diary):
    with duckdb.connect() as con:
        pr.sql.install(con)
        con.register("diary", diary)
        yield lambda query: con.sql(query).pl()


@pytest.mark.parametrize(
    ("name", "options", "arguments"),
    [
        ("prevalence", {}, ""),
        ("prevalence", {"by": "season", "weights": "w"}, ", season, weights := w"),
        ("incidence", {"weights": "w"}, ", weights := w"),
        (
            "incidence",
            {"by": "arm", "clear": 2, "unobserved": "unknown"},
            ", arm, clear := 2, unobserved := 'unknown'",
        ),
    ],
)
def test_equal_to_the_macros(diary, sql, name, options, arguments):
    expected = sql(f"FROM recur_{name}('diary', id, time, ill{arguments})")
    assert_frame_equal(getattr(diary.recur, name)("ill", **options), expected, rel_tol=1e-12)


def test_prevalence_equals_a_loop(diary, panel_of):
    result = panel_of(diary).prevalence("ill", by="season", weights="w")
    groups = diary.drop_nulls("ill").rows_by_key(["season", "time"], named=True)
    assert len(result) == len(groups)
    for stratum, time, observed, cases, share in result.rows():
        rows = groups[stratum, time]
        total = sum(row["w"] for row in rows)
        assert (observed, cases) == (len(rows), sum(row["ill"] for row in rows))
        assert share == (sum(row["w"] * row["ill"] for row in rows) / total if total else None)


def test_incidence_equals_a_loop(diary, panel_of):
    observed = diary.drop_nulls("ill").select("id", "time", "ill")
    subjects = [dict(rows) for rows in observed.rows_by_key("id").values()]
    for time, at_risk, onsets, share in panel_of(diary).incidence("ill", clear=2).rows():
        outcomes = [seen[time] for seen in subjects if history.at_risk(seen, time, clear=2)]
        assert (at_risk, onsets) == (len(outcomes), sum(outcomes))
        assert share == (onsets / at_risk if at_risk else None)


def test_incidence_leaves_room_for_the_episodes_verb(diary):
    panel = pr.Panel(diary)
    assert_frame_equal(panel.episodes("ill").incidence("ill"), panel.incidence("ill"))


@pytest.mark.parametrize(("weight", "shown"), [(None, "null"), (-1.0, "-1"), (float("inf"), "inf")])
def test_a_bad_weight_is_refused_only_on_a_row_that_counts(weight, shown):
    table = pl.DataFrame({"id": [1, 2], "time": 1, "ill": [1, None], "w": [2.0, weight]})
    assert table.recur.prevalence("ill", weights="w").rows() == [(1, 1, 1, 1.0)]
    with pytest.raises(pr.DataError, match=f"`w`.* has {shown}"):
        table.with_columns(ill=1).recur.prevalence("ill", weights="w")
