"""The manual's links and its runner of examples. `make docs` runs every page's code."""

import re

import pytest

from polars_recur.charts.references import REFERENCES
from polars_recur.cli import describe, models
from website import examples, pages
from website.pages import README, links, name


def anchors(page):
    headings = re.findall(r"^#+ (.*)", pages.FENCED.sub("", pages.read(page)), re.MULTILINE)
    return [re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings]


@pytest.mark.parametrize("page", pages.every_page(), ids=name)
def test_relative_links_resolve(page):
    def resolves(link):
        path, _, anchor = link.partition("#")
        target = page.parent / path if path else page
        return target.exists() and (not anchor or anchor in anchors(target))

    assert [link for link in links(page) if not resolves(link)] == []


def test_every_page_is_in_the_navigation():
    listed = str(pages.navigation())
    others = set(pages.every_page()) - {README}
    assert [name(page) for page in sorted(others) if f"'{name(page)}'" not in listed] == []


def test_the_readme_shows_what_its_example_prints(tmp_path):
    assert ".output" in examples.with_output(README, tmp_path)


@pytest.fixture
def shown(tmp_path, monkeypatch):
    def shown(text, update=False):
        page = tmp_path / "page.md"
        page.write_text(text)
        on_site = examples.with_output(page, tmp_path, update)
        return page.read_text() if update else on_site

    monkeypatch.setattr(pages, "ROOT", tmp_path)
    return shown


def test_blocks_share_names_and_show_their_output(shown):
    text = shown(
        "```python\nx = 6\n```\n\n```python\nprint(x * 7)\n```\n\n```sql\nSELECT 2 + 3\n```"
    )
    assert "```{.text .output}\n42\n```" in text
    assert "│ 5 " in text


def test_kept_output_must_be_current(shown):
    stale = "```python\nprint(6 * 7)\n```\n\n```text\n41\n```\n"
    with pytest.raises(examples.StaleOutput, match=r"page\.md:1 now prints"):
        shown(stale)
    assert shown(stale, update=True) == stale.replace("41", "42")


def test_a_warning_must_be_owned_up_to(shown):
    warn = "warnings.warn('few', pr.RecurWarning)"
    code = f"```python\nimport warnings, polars_recur as pr\n{warn}\n```"
    with pytest.raises(examples.StaleOutput, match="warns"):
        shown(code)
    assert "RecurWarning: few" in shown(f"{code}\n\n```text\nRecurWarning: few\n```")


def test_every_citation_is_in_the_bibliography():
    listed = pages.read(pages.ROOT / "docs/bibliography.md")
    assert [each for each in REFERENCES.values() if each not in listed] == []
    sources = [*pages.every_page(), *pages.ROOT.glob("polars_recur/**/*.py")]
    text = " ".join(" ".join(map(pages.read, sources)).split())
    cited = set(re.findall(r"([A-Z][a-zöü]+)(?: et al\.|'s)? \(((?:19|20)\d\d)\)", text))
    assert len(cited) > 40
    assert [each for each in cited if not re.search(r"{}.*\({}\)".format(*each), listed)] == []


def test_the_commands_page_lists_every_table():
    page = pages.read(pages.ROOT / "docs/command.md")
    names = {*dict(models._all_tables()), *models._HELD, *dict(describe._descriptives())}
    assert [each for each in names if f"`{each}`" not in page] == []
