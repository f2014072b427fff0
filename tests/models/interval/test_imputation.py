import polars as pl
import pytest

import polars_recur as pr

GRADES = pl.Enum(["poor", "fair", "good", "excellent"])


def filled(values, others, *, term="z", dtype=None, **options):
    """What a subject's nulls become. It attends where `values` are known, and first and last."""
    last = len(values) - 1
    own = [
        (0, time, int(time == last), value)
        for time, value in enumerate(values)
        if value is not None or time in (0, last)
    ]
    rest = [(1 + i, time, 0, value) for i, value in enumerate(others) for time in (0, 1)]
    schema = {"id": pl.Int64, "time": pl.Int64, "event": pl.Int8, "z": dtype}
    table = pl.DataFrame(own + rest, schema, orient="row")
    fit = pr.Panel(table).interval_logistic(f"event ~ {term}", ridge=1.0, **options)
    return fit.imputed()["z"].to_list()


def test_a_number_comes_from_the_least_squares_line():
    # Through (0, 1), (1, 4) and (5, 4) it is 15/7 + 3t/7.
    assert filled([1, 4, None, None, None, 4], [0]) == pytest.approx([3, 24 / 7, 27 / 7])


def test_one_value_or_a_constant_is_kept_exactly():
    assert filled([0.1, None, None], [0.5]) == [0.1, 0.1]
    assert filled([0.1, 0.1, None, 0.1], [0.5]) == [0.1]


def test_a_null_at_an_attended_visit_is_imputed():
    assert filled([2, 3, None], [0]) == pytest.approx([4])


def test_a_category_keeps_its_last_value():
    assert filled([None, None, "b", None, "a", None, "c"], ["a"]) == ["b", "b", "a"]
    assert filled([1, None, None, 4], [2], term="C(z)") == [1, 1]


def test_an_ordinal_takes_the_nearest_level():
    assert filled([1, None, None, None, 8], [2, 5], ordinal="z") == [2, 5, 5]
    assert filled([3, 5, None, None], [1], ordinal=["z"]) == [5, 5]


def test_an_enum_is_scored_in_its_own_order():
    values = ["poor", None, None, "excellent"]
    assert filled(values, ["fair", "good"], dtype=GRADES, ordinal="z") == ["fair", "good"]


@pytest.mark.parametrize(("before", "after"), [(1, 2), (2, 1), (2, 3), (0.7, 0.1), (True, False)])
def test_a_tie_goes_to_the_last_value_seen(before, after):
    assert filled([before, None, after], [before], ordinal="z") == [before]


def test_a_value_on_a_missed_row_is_used(visits):
    phoned = pl.DataFrame(
        {"id": -1, "time": [1, 2, 4], "event": [0, None, 1], "x": [0.0, 3.0, 1.0], "arm": 0}
    )
    fit = pr.Panel(pl.concat([visits, phoned], how="vertical_relaxed")).interval_logistic(
        "event ~ x"
    )
    # The line through the three values is 1 + t/7.
    assert fit.imputed().filter(id=-1)["x"].to_list() == pytest.approx([3, 10 / 7])


def test_a_label_of_the_time_is_not_carried_forward(visits):
    table = visits.with_columns(wave=pl.format("w{}", "time"), late=pl.col("time") > 4)
    for column, of_time in [("wave", "C(time)"), ("late", "I(time > 4)")]:
        labelled = table.recur.interval_logistic(f"event ~ x + {column}")
        direct = table.recur.interval_logistic(f"event ~ x + {of_time}")
        assert labelled.loglik == pytest.approx(direct.loglik, abs=1e-9)


def test_the_account_of_imputation_finds_the_noise():
    table = pr.simulate.screening(3000, noise=0.2)
    with pytest.warns(pr.RecurWarning, match="probably biases 'x1'"):
        fit = pr.Panel(table).interval_logistic("event ~ x1")
    n_missed = table.group_by("id").agg(pl.max("time") - pl.len())["time"].sum()
    assert fit.imputation.rows() == [("x1", "line", n_missed, pytest.approx(0.2, rel=0.05))]


def test_a_line_that_leaves_the_range_of_a_logarithm():
    with pytest.raises(pr.DataError, match="subject 0 at time 2, where imputation gives `z` -1"):
        filled([3, 1, None], [2], term="log(z)")
    with pytest.raises(pr.DataError, match="must be finite"):
        filled([3, None, 0], [2], term="log(z)")


def test_an_infinite_value_is_refused():
    with pytest.raises(pr.DataError, match="finite"):
        filled([1.0, None, float("inf")], [2.0])


def test_a_single_precision_value_still_meets_its_threshold_after_imputation(visits):
    table = visits.with_columns(temp=(37 + pl.col("x")).round(1))
    single = table.with_columns(pl.col("temp").cast(pl.Float32))
    fits = [each.recur.interval_logistic("event ~ I(temp >= 37.8)") for each in (table, single)]
    assert fits[1].loglik == pytest.approx(fits[0].loglik, rel=1e-12)
