"""The design matrix against formulaic's own."""

from datetime import date

import formulaic
import numpy as np
import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import polars_recur as pr
from polars_recur.design.selection import Selection
from polars_recur.design.study import Study
from polars_recur.formula.terms import parse

_rng = np.random.default_rng(0)
TABLE = pl.DataFrame(
    {
        "id": range(40),
        "time": 1,
        "y": _rng.integers(2, size=40),
        "x": _rng.normal(size=40),
        "dose": _rng.integers(1, 120, size=40, dtype=np.int8),
        "age (y)": _rng.uniform(1, 5, size=40),
        "visit": _rng.choice([10, 2, 1], size=40),
        "sex": _rng.choice(["male", "female"], size=40),
        "site": _rng.choice(["b", "C", "a"], size=40),
        "grade": pl.Series(_rng.choice(["low", "high"], size=40), dtype=pl.Enum(["low", "high"])),
    }
)
PANDAS = TABLE.cast({"dose": pl.Float64}).to_pandas()

factors = st.sampled_from(
    [
        *["sex", "site", "grade", "C(visit)"] * 2,
        *["x", "dose", "`age (y)`", "log(dose)", "sqrt(`age (y)`)", "exp(-x)"],
        *["I(dose ** 2)", "I(x / (1 + dose) - 2)", "I(dose // 7 % 3)"],
    ]
)
terms = st.recursive(
    factors,
    lambda inner: st.builds("({} {} {})".format, inner, st.sampled_from("::**+/"), inner),
    max_leaves=3,
)
formulas = st.builds(
    "{}{}".format,
    st.lists(terms, min_size=1, max_size=3).map(" + ".join),
    st.sampled_from(["", "", " + 0", " - 1"]),
)


def coded(right, table=TABLE, **options):
    selection = Selection(parse(f"y ~ {right}", allow=("dynamic", "const")))
    coding = Study.of(pr.Panel(table, **options)._recipe, selection).coding
    return dict(zip(coding.names, coding.matrix(table).T.tolist(), strict=True))


def assert_as_formulaic(right, **options):
    ours, theirs = (
        coded(right, **options),
        formulaic.model_matrix(right, PANDAS, context={"sqrt": np.sqrt}),
    )
    assert list(ours) == list(theirs.columns)
    np.testing.assert_allclose(np.array(list(ours.values())).T, theirs.to_numpy(float), rtol=1e-12)


@settings(max_examples=50)
@given(formulas)
def test_names_order_and_values_are_formulaics(right):
    assert_as_formulaic(right)


@pytest.mark.parametrize(
    "right",
    [
        "sex:site:grade",
        "0 + sex:site + site:grade:x",
        "(sex + site + x) ** 2 - sex:x",
        "sex * site * grade - site",
        "x %in% site",
        "I(x > 0) + I(dose == 3)",
    ],
)
def test_levels_are_settled_for_the_whole_table(right):
    assert_as_formulaic(right, block_rows=2)


def test_a_chosen_reference_level():
    columns = coded('C(site, ref="a")')
    assert list(columns) == ["Intercept", "C(site, ref='a')[T.C]", "C(site, ref='a')[T.b]"]
    assert columns["C(site, ref='a')[T.b]"] == (TABLE["site"] == "b").to_list()
    assert list(coded("C(visit, ref=2)"))[1:] == ["C(visit, ref=2)[T.1]", "C(visit, ref=2)[T.10]"]


def test_a_boolean_is_one_term():
    table = TABLE.with_columns(old=pl.col("dose") > 60)
    assert coded("0 + old", table) == {"old": table["old"].to_list()}


def test_marked_terms_are_named_by_the_bare_column():
    assert coded("const(x) + dynamic(sex, log(dose))") == coded("x + sex + log(dose)")


def test_a_categorical_is_coded_as_its_text():
    assert coded("site", TABLE.cast({"site": pl.Categorical}), block_rows=7) == coded("site")


def test_a_level_on_unused_rows_only_is_no_term():
    table = TABLE.with_columns(y=pl.when(pl.col("site") != "C").then("y"))
    assert list(coded("site", table)) == ["Intercept", "site[T.b]"]


@pytest.mark.parametrize(
    "name", ["1", "class", "µg", "it's", 'a "b"', "a.b", "a[0]", "x ~ (y", "a:b"]
)
def test_any_name_works_in_backticks(name):
    columns = coded(f"`{name}` + I(`{name}` - dose)", TABLE.rename({"x": name}))
    assert list(columns) == ["Intercept", name, f"I(`{name}` - dose)"]
    assert list(columns.values()) == list(coded("x + I(x - dose)").values())


@pytest.mark.parametrize(
    ("right", "error", "message"),
    [
        ("doze", pr.DataError, "no column `doze`; did you mean `dose`"),
        ("log(x)", pr.DataError, r"must be finite, but `log\(x\)` is nan where `x` is -"),
        ("I(log(x) > 0)", pr.DataError, "must be finite"),
        ("I(1 / (visit - 1))", pr.DataError, "is inf where `visit` is 1"),
        ("log(sex)", pr.DataError, "needs numbers, but `sex` is String"),
        ("born", pr.DataError, r"`born` is Date.*C\(born\)"),
        ('C(site, ref="z")', pr.DataError, "no level 'z'.*choose from 'C', 'a', 'b'"),
        ("C(born)", pr.FitError, "is the same for everyone.*remove it"),
        ("C(`age (y)`) * C(x)", pr.DataError, "over 1,000 columns"),
    ],
)
def test_what_cannot_be_coded_is_refused(right, error, message):
    with pytest.raises(error, match=message):
        coded(right, TABLE.with_columns(born=date(2020, 1, 1)))


def test_too_many_levels():
    with pytest.raises(pr.DataError, match="more than 500 levels"):
        coded("C(x)", pl.DataFrame({"id": range(501), "x": range(501), "time": 1, "y": 0}))


@pytest.mark.parametrize(
    ("levels", "message"),
    [
        (["Male", "male "], "differ only by case or spaces"),
        (["a", ""], "blank text"),
        (["1,5", "2"], "numbers as text"),
    ],
)
def test_text_that_becomes_terms_by_accident_is_questioned(levels, message):
    with pytest.warns(pr.RecurWarning, match=message):
        coded("g", TABLE.with_columns(g=pl.Series(levels * 20)))


def test_a_new_level_does_not_pass_for_the_reference():
    coding = Study.of(pr.Panel(TABLE)._recipe, Selection(parse("y ~ site"))).coding
    with pytest.raises(pr.DataError, match="`site` has 'new', which the model has not seen"):
        coding.check_levels(pl.DataFrame({"site": ["a", "new", None]}))
