import math
from collections import Counter

import polars as pl
import pytest

import polars_recur as pr


def tables(rows, lag):
    """Each subject's count of the pairs of outcomes `lag` apart."""
    subjects = [dict(own) for own in rows.select("id", "time", "ill").rows_by_key("id").values()]
    return [Counter((y[t - lag], y[t]) for t in y if t - lag in y) for y in subjects]


def check(result, rows, lags):
    expected = {lag: own for lag in lags if any(own := tables(rows, lag))}
    assert result["lag"].to_list() == list(expected)
    for lag, pairs, estimate, error in result["lag", "pairs", "log_odds_ratio", "std_error"].rows():
        n = sum(expected[lag], Counter())
        assert pairs == n.total()
        if len(n) < 4:
            assert (estimate, error) == (None, None)
            continue
        assert estimate == pytest.approx(math.log(n[1, 1] * n[0, 0] / (n[0, 1] * n[1, 0])))
        influence = [
            sum((1 if a == b else -1) * own[a, b] / n[a, b] for a, b in n) for own in expected[lag]
        ]
        assert (error or 0) == pytest.approx(math.hypot(*influence), abs=1e-9)


def test_it_equals_a_loop_within_each_group(diary, panel_of):
    result = panel_of(diary).lorelogram("ill", by="season", max_lag=70)
    for (stratum,), rows in diary.drop_nulls("ill").group_by("season"):
        check(result.filter(pl.col("stratum").eq_missing(stratum)), rows, range(1, 71))


def test_long_lags_and_long_gaps(diary):
    time = pl.col("time")
    sparse = diary.drop_nulls("ill").with_columns(time * 4 + (time > 70) * 10**9)
    with pytest.warns(pr.RecurWarning, match="4 units apart"):
        table = sparse.recur.lorelogram("ill", max_lag=200)
    check(table, sparse, range(1, 201))


def test_no_pairs_is_an_error(diary):
    with (
        pytest.warns(pr.RecurWarning, match="every=7"),
        pytest.raises(pr.DataError, match="observed twice within 6 steps; check"),
    ):
        diary.with_columns(pl.col("time") * 7).recur.lorelogram("ill", max_lag=6)
