"""The charts and reports of additive and logistic fits."""

import json
import re
from html.parser import HTMLParser

import altair as alt
import polars as pl
import pytest
import vl_convert
from numpy.testing import assert_allclose

import polars_recur as pr

MODELS = ["additive", "logistic"]
TIME, NUMBER, GROUP = "day.of [study]", "dose.mg[0]", "<b>'arm'"
LEVELS = ["a", '<script>alert("x")</script>', "it's [1.5] \\ & more"]
TERMS = ["Intercept", NUMBER, *(f"{GROUP}[T.{level}]" for level in LEVELS[1:])]


def diary(n_subjects=150, n_days=24):
    return pr.simulate.cohort(n_subjects, n_days, seed=1, effects={"Intercept": 0.2})


def plain_fit(model, table):
    panel = pr.Panel(table, id="child", time="day").rate("ill")
    return getattr(panel, model)("ill ~ poor + dynamic(ill_rate)")


def awkward_fit(model):
    group = (pl.col("child") % 3).replace_strict(range(3), LEVELS, return_dtype=pl.Enum(LEVELS))
    table = diary().with_columns(group.alias(GROUP)).rename({"day": TIME, "age": NUMBER})
    return getattr(pr.Panel(table, id="child", time=TIME), model)(f"ill ~ `{NUMBER}` + `{GROUP}`")


def every_chart(fit):
    names = [name for name in dir(fit.plot) if not name.startswith("_")]
    arguments = {"residuals_by": ["opensew"]}
    over_time = (name for name in names if name not in ("curve", "estimates", "forest"))
    return {name: getattr(fit.plot, name)(*arguments.get(name, [])) for name in over_time}


def drawn(chart):
    return pl.DataFrame(json.loads(chart.data.values), infer_schema_length=None)


class Markup(HTMLParser):
    def __init__(self, text):
        super().__init__()
        self.tags, self.texts = [], []
        self.feed(text)

    @classmethod
    def of(cls, chart):
        return cls(vl_convert.vegalite_to_svg(chart.to_dict()))

    def handle_starttag(self, tag, attrs):
        self.tags.append((tag, dict(attrs)))

    def handle_data(self, data):
        self.texts.append(data)

    @property
    def n_lines(self):
        """Lines with several points. A field that Vega-Lite cannot find leaves none."""
        return sum(
            attrs.get("aria-roledescription") == "line mark" and attrs.get("d", "").count("L") > 5
            for _, attrs in self.tags
        )


@pytest.fixture(scope="module", params=MODELS)
def report(request, tmp_path_factory):
    path = awkward_fit(request.param).report(tmp_path_factory.mktemp("report") / "fit.html")
    return request.param, path.read_text(encoding="utf-8")


def test_awkward_names_stay_text_and_still_plot(report):
    model, text = report
    page = Markup(text)
    assert not {"script", "b"} & {tag for tag, _ in page.tags}
    *_, effects, diagnostics = map(Markup, re.findall(r"<svg.*?</svg>", text, re.DOTALL))
    assert {TIME, NUMBER, f"{GROUP}: {LEVELS[2]}"} <= set(effects.texts)
    assert set(TERMS) <= set(Markup(text[: text.index("<svg")]).texts)
    assert effects.n_lines == len(TERMS) * (2 if model == "logistic" else 1)
    assert diagnostics.n_lines == 2


def test_a_report_fetches_nothing(report):
    _, text = report
    tags = Markup(text).tags
    assert not {"link", "img", "image", "iframe", "object", "embed"} & {tag for tag, _ in tags}
    assert not [name for _, attrs in tags for name in attrs if re.search("src|href|^on", name)]
    assert not re.search(r"@import|url\((?!#)", text)


def test_awkward_groups_and_labels_stay_text_and_still_plot():
    fit = awkward_fit("additive")
    groups = Markup.of(fit.plot.residuals_by(GROUP))
    assert {f"{GROUP} = {level}" for level in LEVELS} <= set(groups.texts)
    assert groups.n_lines == 3
    both = Markup.of(fit.plot.diagnostics(label=LEVELS[1], compare={LEVELS[2]: fit}))
    assert set(LEVELS[1:]) <= set(both.texts)
    assert both.n_lines == 4


def test_charts_hold_the_fits_numbers():
    fit, other = (plain_fit(model, diary()) for model in MODELS)
    columns = ["estimate", "conf_low", "conf_high"]
    for chart, table in [
        (fit.plot.cumulative(se="model", level=0.8), fit.cumulative("model", level=0.8)),
        (fit.plot.bands("poor", seed=3), fit.bands("poor", seed=3)),
        (fit.plot.paths(), fit.paths()),
        (fit.plot.residuals_by("dens"), fit.residuals_by("dens")),
        (other.plot.coefficients(bandwidth=4), other.smoothed(bandwidth=4)),
    ]:
        assert_allclose(drawn(chart).select(columns), table.select(columns), atol=1e-10)
    lines = drawn(fit.plot.diagnostics(5, compare={"other": other})).filter(model="other")
    assert_allclose(lines.drop("model"), other.diagnostics(5))


def test_a_date_axis_over_a_year_names_the_years():
    table = diary(n_days=66).with_columns(day=pl.date(2000, 10, 1) + pl.duration(weeks="day"))
    fit = pr.Panel(table, id="child", time="day", every="1w").additive("ill ~ poor")
    plot = fit.plot
    for chart in (plot.cumulative("poor"), plot.diagnostics(), plot.residuals(subjects=5)):
        picture = Markup.of(chart)
        assert any(text.endswith(" 2001") for text in picture.texts)
        assert picture.n_lines > 0


@pytest.mark.parametrize("model", MODELS)
def test_charts_do_not_grow_with_the_subjects(model):
    few, many = (every_chart(plain_fit(model, diary(n, 40))) for n in (200, 4000))
    for name, chart in many.items():
        assert len(chart.data.values) < 1.2 * len(few[name].data.values), name


def test_residual_processes_of_named_subjects():
    chart = plain_fit("additive", diary()).plot.residuals(subjects=[3, 7])
    assert set(drawn(chart)["subject"]) == {"3", "7"}


def test_no_global_altair_setting_changes(tmp_path):
    def settings():
        registries = [alt.data_transformers, alt.renderers]
        return [alt.theme.active, *((each.active, dict(each.options)) for each in registries)]

    before = settings()
    fit = plain_fit("additive", diary(n_days=200))
    chart = fit.plot.residuals()
    assert len(drawn(chart)) > 5000  # Altair's own limit
    chart.to_dict()
    plain_fit("logistic", diary()).report(tmp_path / "fit.html")
    assert settings() == before
    with pytest.raises(alt.MaxRowsError):
        alt.Chart(drawn(chart)).mark_point().to_dict()
