"""`method="farrington"` against R's `farringtonFlexible`."""

import json
from datetime import date
from pathlib import Path

import numpy as np
import polars as pl
import pytest

import polars_recur as pr

R = json.loads((Path(__file__).parents[2] / "reference" / "farrington.json").read_text())
ORIGINAL = {
    "noPeriods": 1,
    "pastWeeksNotIncluded": 3,
    "weightsThreshold": 1,
    "pThresholdTrend": 0.05,
    "thresholdMethod": "delta",
}


def long(series):
    rows = [(s, t, n) for s, counts in enumerate(series) for t, n in enumerate(counts)]
    return pl.DataFrame(rows, ["series", "time", "n"], orient="row")


def dated(table, first, unit):
    return table.with_columns(time=pl.lit(first).dt.offset_by(pl.format("{}" + unit, "time")))


WEEKLY = long(R["weekly"])
DATED = dated(WEEKLY, date(2010, 6, 14), "w")
SOME = long(R["weekly"][1:6])
CASES = {
    "noufaily": (WEEKLY, {}, None),
    "dated": (DATED, {"every": "1w"}, None),
    "offset": (
        WEEKLY.with_columns(size=pl.Series(R["population"] * 7)),
        {"population": "size"},
        {},
    ),
    "muan": (SOME, {}, {"thresholdMethod": "muan", "b": 4, "pThresholdTrend": 0.05}),
    "original": (SOME, {}, ORIGINAL),
    "months": (
        dated(long(R["monthly"]), date(2010, 1, 1), "mo"),
        {"every": "1mo"},
        {"w": 1, "noPeriods": 1, "pastWeeksNotIncluded": 6},
    ),
}


def last_twenty(table, keys, control):
    counts = pr.Counts(table, count="n", by="series", **keys)
    return counts.alerts(method="farrington", start=table["time"][-20], control=control)


@pytest.mark.parametrize("name", CASES)
def test_it_agrees_with_r_alarm_for_alarm(name):
    ours, theirs = last_twenty(*CASES[name]), pl.DataFrame(R[name], strict=False)
    assert theirs["alarm"].sum() >= 3
    assert ours["alert"].to_list() == theirs["alarm"].fill_null(False).to_list()
    np.testing.assert_allclose(ours["p_value"], theirs["p_value"], rtol=1e-5, atol=1e-9)
    # R has no limit where the last four weeks have under five cases. Ours says what that takes.
    shown = theirs["upper"].is_not_null()
    ours, theirs = ours.filter(shown), theirs.filter(shown)
    np.testing.assert_allclose(ours["expected"], theirs["expected"], rtol=1e-6, atol=1e-9)
    assert (ours["upper"] >= theirs["upper"] - 1e-5).all()
    free = theirs["upper"] >= 4
    np.testing.assert_allclose(ours["upper"].filter(free), theirs["upper"].filter(free), rtol=1e-6)


def test_dates_can_be_ignored_as_in_r():
    ours = last_twenty(DATED, {"every": "1w"}, {"epochAsDate": False})
    np.testing.assert_allclose(
        ours["p_value"], pl.Series(R["noufaily"]["p_value"], strict=False), rtol=1e-5, atol=1e-9
    )


def test_it_starts_after_five_years_and_says_so_if_there_are_fewer():
    counts = pr.Counts(SOME.filter(series=0), count="n")
    found = counts.alerts(method="farrington", as_of=265)
    assert found.drop_nulls("expected")["time"].to_list() == [263, 264, 265]
    with pytest.warns(pr.RecurWarning, match="takes 263 steps"):
        assert not counts.alerts(method="farrington", as_of=200)["alert"].any()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"control": {"noPeriod": 3}}, "did you mean `noPeriods`"),
        ({"control": {"alpha": 0.05}}, "false_alarm_rate"),
        ({"control": {"w": 30}}, "cannot hold"),
        ({"control": {"limit54": 5}}, "such as"),
        ({"holidays": [3]}, "seasonal"),
        ({"false_discovery_rate": 0.1}, "seasonal"),
    ],
)
def test_bad_settings_are_refused(options, message):
    with pytest.raises(pr.RecurError, match=message):
        pr.Counts(SOME, count="n").alerts(method="farrington", **options)
