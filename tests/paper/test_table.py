import csv
import json
import math
from html.parser import HTMLParser

import docx
import maketables
import pandas as pd
import polars as pl
import pyreadstat
import pytest

import polars_recur as pr
from tests.data import real
from tests.paper.conftest import fitted, visits

HOSTILE = '=1+1 <script>alert("x")</script> & 50% $a_b$ \\emph{c} *d* | {{m^2}} [e](f)'


def rows(table):
    return {row[0]: row[1:] for row in table.frame().rows()}


def cgd(formula="status ~ treat"):
    trial = pr.Intervals(real("survival", "cgd"), start="tstart", stop="tstop")
    return trial.proportional(formula)


def test_it_has_the_numbers_of_coxph():
    # coxph(Surv(tstart, tstop, status) ~ treat + cluster(id), cgd): 0.3344 (0.1815, 0.6164)
    table = pr.table(cgd(), labels={"treat": ("Treatment", {"rIFN-g": "Interferon"})})
    assert table.frame().rows() == [
        ("Treatment", "", "", ""),
        ("placebo", "Reference", "", ""),
        ("Interferon", "0.33", "(0.18, 0.62)", "<0.001"),
        ("Events", "76", "", ""),
        ("Person-time", "37,477", "", ""),
        ("Subjects", "128", "", ""),
    ]
    assert rows(pr.table(cgd(), digits=4))["rIFN-g"][:2] == ("0.3344", "(0.1815, 0.6164)")


def test_fits_share_rows_and_keep_their_own_numbers():
    fits = {"A": fitted("proportional"), "B": fitted("negative_binomial")}
    found = rows(pr.table(fits, se="jackknife", level=0.9, digits=3))
    for at, fit in enumerate(fits.values()):
        _, b, *_, low, high = fit.tidy("jackknife", level=0.9).filter(term="treated").row(0)
        interval = f"({math.exp(low):.3f}, {math.exp(high):.3f})"
        assert found["treated"][3 * at : 3 * at + 2] == (f"{math.exp(b):.3f}", interval)
    assert found["south"][3:] == found["log(age)"][:3] == ("", "", "")
    assert found["area"][2] == f"{fits['A'].wald('area', se='jackknife')['p_value'][0]:.3f}"


def test_every_model_has_a_table_a_forest_plot_and_the_hooks(any_fit):
    table = pr.table(any_fit)
    assert rows(table)["Subjects"][0] == str(any_fit.n_subjects)
    assert "Subjects" in repr(table)
    assert pr.forest(any_fit, title="Mine").title == "Mine"
    hooked = any_fit.__maketables_coef_table__
    assert hooked["b"].to_list() == pytest.approx(any_fit.tidy()["estimate"].to_list())


def test_maketables_takes_a_fit():
    fit = fitted("proportional")
    shown = maketables.ETable([fit]).df.to_string()
    assert f"{fit.tidy()['estimate'][0]:.3f}" in shown
    assert "Subjects" in shown


def test_cautions_are_footnotes_unless_followed():
    fit = pr.Panel(visits().with_columns(site=pl.col("id") % 8), cluster="site").gee("y ~ treated")
    assert rows(pr.table(fit))["Clusters"][0] == "8"
    assert any(note.startswith("Caution: with 8 clusters") for note in pr.table(fit).notes)
    assert not any("with 8 clusters" in note for note in pr.table(fit, se="jackknife").notes)


class _Texts(HTMLParser):
    def __init__(self, page):
        super().__init__()
        self.texts, self.tags = [], set()
        self.feed(page)

    def handle_data(self, data):
        self.texts.append(data.strip())

    def handle_starttag(self, tag, attrs):
        self.tags.add(tag)


def test_text_stays_text_in_every_format(tmp_path):
    table = pr.table({HOSTILE: fitted("proportional")}, labels={"treated": HOSTILE}, title=HOSTILE)
    saved = {end: table.save(tmp_path / f"t.{end}") for end in ("html", "tex", "md", "csv", "docx")}
    page = _Texts(saved["html"].read_text())
    assert page.texts.count(HOSTILE) == 4
    assert "script" not in page.tags
    assert docx.Document(saved["docx"]).tables[0].cell(2, 0).text == HOSTILE
    with saved["csv"].open(encoding="utf-8") as file:
        assert list(csv.reader(file))[1][0] == f"'{HOSTILE}"
    assert r"\& 50\% \$a\_b\$ \textbackslash{}emph\{c\}" in saved["tex"].read_text()
    assert r"&lt;/script&gt; &amp; 50% \$a_b\$ \\emph\{c\} \*d\* \|" in saved["md"].read_text()


@pytest.mark.parametrize(("end", "write"), [("dta", "write_dta"), ("sav", "write_sav")])
def test_a_files_labels_are_used_until_the_column_changes(tmp_path, end, write):
    getattr(pyreadstat, write)(
        pd.DataFrame(visits().select("id", "time", "y", "treated", "age").to_dict()),
        tmp_path / f"trial.{end}",
        column_labels={"treated": "Arm", "age": "Age, years", "y": "Illness"},
        variable_value_labels={"treated": {0: "Placebo", 1: "Drug"}},
    )
    read = pr.read_table(tmp_path / f"trial.{end}")

    def labels(panel, **options):
        return list(rows(pr.table(panel.gee("y ~ treated + age"), **options)))[:4]

    panel = pr.Panel(read.filter(pl.col("id") > 5))
    assert labels(panel) == ["Arm", "Placebo", "Drug", "Age, years"]
    assert labels(panel, labels={"treated": {1: "New"}})[:3] == ["Arm", "Placebo", "New"]
    assert "Prevalence of Illness" in json.dumps(panel.plot.prevalence("y").to_dict())
    flipped = 1 - pl.col("treated")
    for changed in (
        pr.Panel(read.with_columns(treated=flipped)),
        panel.with_columns(treated=flipped),
    ):
        assert labels(changed)[:2] == ["treated", "Age, years"]


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda fit: pr.table([]), "1 to 20 fits"),
        (lambda fit: pr.table(fit.tidy()), "got a DataFrame"),
        (lambda fit: pr.table(fit, labels=["a"]), "`labels`"),
        (lambda fit: pr.table(fit, se="hc3"), "`se`"),
        (lambda fit: pr.table(fit).save("t.pdf"), "none of those"),
        (lambda fit: pr.table(fit).save("absent/t.md"), "cannot write"),
        (lambda fit: pr.forest([fit, fitted("additive")]), "cannot share an axis"),
    ],
)
def test_bad_input_is_refused(call, message):
    with pytest.raises(pr.RecurError, match=message):
        call(fitted("proportional"))
