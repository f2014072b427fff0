"""Slips that would take all the memory are refused at once."""

import polars as pl
import pytest

import polars_recur as pr

DIARY = pr.simulate.cohort(60, 9).select(id=pl.format("c{}", "child"), time="day", y="ill")
USES = {
    "additive": lambda panel, terms: panel.additive(f"y ~ {terms}"),
    "logistic": lambda panel, terms: panel.logistic(f"y ~ {terms}"),
    "gee": lambda panel, terms: panel.gee(f"y ~ {terms}"),
    "transition": lambda panel, terms: panel.transition("y ~ 1", missing=f"~ {terms}"),
    "interval": lambda panel, terms: panel.interval_logistic(f"y ~ {terms}"),
    "ipw": lambda panel, terms: panel.ipw("y", f"~ {terms}"),
    "monitor": lambda panel, terms: panel.monitor("store.duckdb", f"y ~ {terms}"),
}


@pytest.mark.parametrize("terms", ["id", "C(id):time"])
@pytest.mark.parametrize("use", USES)
def test_the_id_as_a_categorical_term(use, terms, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(pr.DataError, match="a term of each subject"):
        USES[use](pr.Panel(DIARY), terms)


@pytest.mark.parametrize(
    "use", [lambda panel: panel.grid("y").collect(), lambda panel: panel.additive("y ~ 1")]
)
def test_a_year_with_a_digit_too_many(use):
    year = pl.when(pl.int_range(pl.len()) == 5).then(20211).otherwise(2021)
    with (
        pytest.warns(pr.RecurWarning, match="20211-01-06 for subject c1"),
        pytest.raises(pr.DataError, match=r"20211-01-0\d.*mistyped time"),
    ):
        use(pr.Panel(DIARY.with_columns(time=pl.date(year, 1, "time"))))


def test_more_lags_than_a_formula_can_hold():
    with pytest.raises(pr.RecurError, match="at most 1,000 columns"):
        pr.Panel(DIARY).lag("y", range(1, 10**12))


def test_a_misspelt_column_beside_the_id_is_named():
    with pytest.raises(pr.DataError, match="did you mean `time`"):
        pr.Panel(DIARY).ipw("y", "~ I(tme + id)")
