"""Text never becomes extra terms without a word, and a misspelt name gets a suggestion."""

import polars as pl
import pytest

import polars_recur as pr


def panel(values, dtype=pl.String, **options):
    """Eight subjects a value, on two days."""
    rows = [
        (f"{at}-{copy}", day, (copy + day * at) % 2, value)
        for at, value in enumerate(values)
        for copy in range(8)
        for day in (1, 2)
    ]
    table = pl.DataFrame(rows, schema=["id", "time", "ill", "water"], orient="row")
    return pr.Panel(table.cast({"water": dtype}), **options)


@pytest.mark.parametrize("dtype", [pl.String, pl.Categorical])
@pytest.mark.parametrize("twin", ["Deep Well", "deep well ", "deep  well", "deep\xa0well"])
@pytest.mark.parametrize("formula", ["ill ~ water", "ill ~ C(water)"])
def test_levels_that_differ_by_case_or_spaces(dtype, twin, formula):
    with pytest.warns(pr.RecurWarning, match="`water` differ only by") as caught:
        panel(["deep well", "tap", twin], dtype).additive(formula)
    message = str(caught[0].message)
    assert repr(twin) in message
    assert "'deep well'" in message
    assert "tap" not in message


def test_twins_in_different_blocks():
    with pytest.warns(pr.RecurWarning, match="'Well', 'well'"):
        panel(["well", "tap", "Well"], block_rows=4).additive("ill ~ water")


def test_blank_text():
    with pytest.warns(pr.RecurWarning, match="`water` has blank text"):
        panel(["well", " "]).additive("ill ~ water")


@pytest.mark.parametrize("dtype", [pl.String, pl.Categorical])
@pytest.mark.parametrize("values", [["1", "2", "10"], ["1,5", " 2", "3.5"], ["1", "2", "<5"]])
def test_numbers_as_text(dtype, values):
    with pytest.warns(pr.RecurWarning, match=f"`water` holds numbers as text.*{values[2]}"):
        panel(values, dtype).additive("ill ~ water")
    assert panel(values, dtype).additive("ill ~ C(water)").tidy().height == 3


def test_arithmetic_on_numbers_as_text():
    with pytest.raises(pr.DataError, match="needs numbers, but `water` is String"):
        panel(["1", "2"]).additive("ill ~ log(water)")


def test_free_text_as_a_term():
    with pytest.raises(pr.DataError, match="`water` has more than 500 levels"):
        panel([f"well {number}" for number in range(501)]).additive("ill ~ water")


@pytest.mark.parametrize(
    "use",
    [
        lambda rows, name: rows.additive(f"ill ~ `{name}`"),
        lambda rows, name: rows.additive(f"`{name}` ~ 1"),
        lambda rows, name: rows.additive(f"ill ~ C(`{name}`)"),
        lambda rows, name: rows.additive("ill ~ 1", at_risk=name),
        lambda rows, name: rows.additive("ill ~ 1", weights=name),
        lambda rows, name: rows.lag(name),
        lambda rows, name: rows.episodes(name),
        lambda rows, name: rows.rate("ill", at_risk=name),
        lambda rows, name: pr.Panel(rows.collect(), id=name),
    ],
)
@pytest.mark.parametrize("name", ["watre", "WATER", "water "])
def test_a_misspelt_column(use, name):
    with pytest.raises(pr.DataError, match="did you mean `water`"):
        use(panel(["well", "tap"]), name)


@pytest.mark.parametrize("twin", ["well.", "ｗｅｌｌ"])
def test_levels_that_only_look_different(twin):
    with pytest.warns(pr.RecurWarning, match="`water` differ only by"):
        panel(["well", twin]).additive("ill ~ water")


def test_an_indicator_with_codes_for_missing():
    with pytest.warns(pr.RecurWarning, match="numbers as text"):
        panel(["0", "1", "NA", "."]).additive("ill ~ water")


@pytest.mark.parametrize("values", [["well", "Well"], ["1", "2"]])
def test_pandas_categories_are_checked_too(values):
    table = panel(values).collect().to_pandas().astype({"water": "category"})
    with pytest.warns(pr.RecurWarning, match="`water`"):
        pr.Panel(table).additive("ill ~ water")
