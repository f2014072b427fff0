import pytest

import polars_recur as pr
from polars_recur.formula.terms import parse

MARKERS = ("dynamic", "const")


def outline(formula):
    return [(term.name, term.dynamic is not None, term.const) for term in formula.terms]


def test_the_parts_of_a_formula():
    formula = parse("I(n > 0) ~ a:b + const(c) + dynamic(d, log(e.f))", allow=MARKERS)
    assert formula.outcome.columns == ("n",)
    assert formula.covariates == ["c", "d", "e.f", "a", "b"]
    assert outline(formula) == [
        ("Intercept", False, False),
        ("c", False, True),
        ("d", True, False),
        ("log(e.f)", True, False),
        ("a:b", False, False),
    ]


@pytest.mark.parametrize(
    "template",
    [
        "y ~ {}",
        "y ~ I({})",
        "y ~ {{{}}}",
        "y ~ log(x + {})",
        "y ~ C(x, ref={})",
        "y ~ C({})",
        "y ~ spline(x, df={})",
        "y ~ season({})",
        "y ~ dynamic(x, {})",
        "y ~ I([{} for _ in (1,)])",
        "y ~ I((lambda: {})())",
        "{} ~ x",
    ],
)
def test_no_text_is_run_as_python(template, tmp_path):
    marker = tmp_path / "ran"
    with pytest.raises(pr.RecurError):
        parse(template.format(f"open({str(marker)!r}, 'w').close()"), allow=MARKERS)
    assert not marker.exists()


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (None, "a formula is text"),
        ("~ a", "needs an outcome"),
        ("y + z ~ a", "exactly one outcome"),
        ("dynamic(y) ~ a", "exactly one outcome"),
        ("y ~ 0", "has no terms"),
        ("y ~ a +", "cannot read the formula"),
        ("y ~ `a b` c", "between ``a b`` and `c`"),
        ("y ~ a | b", "several parts"),
        ("y ~ log(y)", "on both sides.*its lag or rate"),
        ("y ~ a + dynamic(a)", "`a` stands twice"),
        ("y ~ a:dynamic(b)", "cannot be part of an interaction"),
        ("y ~ dynamic(a + b)", r"separate terms with commas, as in dynamic\(a, b\)"),
        ("y ~ const(a * b)", "separate terms with commas"),
        ("y ~ a:2", r"inside I\("),
        ("y ~ I(a ^ 2)", r"with \*\* for powers"),
        ("y ~ I(2)", "uses no column"),
        ("y ~ abs(a)", r"cannot hold `abs\(a\)`.*with_columns"),
        ("y ~ factor(arm)", r"write C\(arm\)"),
        ("y ~ a * as.factor(arm)", r"write C\(arm\)"),
        ("y ~ offset(log(days))", 'give `gee` offset="x"'),
        ("y ~ a + strata(centre)", 'strata="centre"'),
        ("y ~ a + cluster(home)", 'cluster="home"'),
        ("Surv(t0, t1, y) ~ a", r"pr.Intervals"),
        ("y ~ ns(age, df=3)", r"write spline\(age, df=4\)"),
        ("y ~ spline(a, 3, 4)", "cannot read `spline"),
        ("y ~ spline(a, knots=[2, 1])", "rising numbers"),
        ("spline(y) ~ a", "must be one column"),
        ("y ~ C(a, ref=low)", 'as in ref="low"'),
        ("y ~ C(a, ref=[1])", "`ref` is a level"),
    ],
)
def test_a_bad_formula_says_what_to_write(text, message):
    with pytest.raises(pr.RecurError, match=message):
        parse(text, allow=MARKERS)


def test_a_model_refuses_the_parts_that_it_has_no_use_for():
    with pytest.raises(pr.RecurError, match="no meaning in this model; write `a`"):
        parse("y ~ const(a)", allow=("dynamic",))
    with pytest.raises(pr.RecurError, match="nothing before `~`"):
        parse("y ~ a", outcome=False)


@pytest.mark.parametrize(
    "text",
    [
        "y ~ a * b + c",
        "y ~ 0 + a + b",
        "`is ill` ~ `a b` * `class` + a.b + `1` + log(`a b`)",
        'I(n > 0) ~ C(g, ref="it\'s") + C(h, ref=-1) + I((a + b) ** 2) + {a - b}',
        "y ~ a + dynamic(b, c, `d e`) + const(f) + dynamic(g) + a:h",
        "~ a + b",
    ],
)
def test_without_a_term_leaves_the_rest_as_they_were(text):
    formula = parse(text, outcome=not text.startswith("~"), allow=MARKERS)
    for term in formula.terms:
        smaller = formula.without(term)
        assert outline(smaller) == [row for row in outline(formula) if row[0] != term.name]
        assert smaller.outcome == formula.outcome
        assert [t.factors for t in smaller.terms] == [t.factors for t in formula.terms if t != term]


def test_without_keeps_dynamic_groups_apart():
    formula = parse("y ~ dynamic(a, b, c) + x + dynamic(d)", allow=MARKERS)
    assert formula.without(formula.terms[2]).text == "y ~ dynamic(a, c) + x + dynamic(d)"
    assert formula.without(formula.terms[4]).text == "y ~ dynamic(a, b, c) + dynamic(d)"


def test_without_the_last_term_leaves_the_intercept():
    formula = parse("y ~ a")
    assert formula.without(formula.terms[1]).text == "y ~ 1"
