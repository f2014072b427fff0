"""The manual's code runs, its links lead somewhere, and its reference is current."""

import re
import sys
from pathlib import Path
from types import ModuleType

import duckdb
import pytest

import polars_recur as pr

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]
FENCED = re.compile(r"^```(\w*)\n(.*?)^```$", re.DOTALL | re.MULTILINE)


def read(page):
    return page.read_text(encoding="utf-8")


def name(page):
    return page.relative_to(ROOT).as_posix()


def blocks(page):
    """Each block's language and code, padded so that a traceback gives the line in the page."""
    text = read(page)
    return [
        (found[1], "\n" * text.count("\n", 0, found.start(2)) + found[2])
        for found in FENCED.finditer(text)
        if found[1] in ("python", "sql")
    ]


def links(page):
    targets = re.findall(r"\]\(([^)\s]+)\)", re.sub(r"`[^`]*`", "", FENCED.sub("", read(page))))
    return [target for target in targets if not re.match(r"\w+:", target)]


def anchors(page):
    headings = re.findall(r"^#+ (.*)", FENCED.sub("", read(page)), re.MULTILINE)
    return [re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings]


@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page)], ids=name)
def test_the_code_runs(page, tmp_path, monkeypatch):
    """SQL blocks use the page's own `con` if it has made one."""
    monkeypatch.chdir(tmp_path)
    module = ModuleType("page")
    monkeypatch.setitem(sys.modules, "page", module)
    for language, code in blocks(page):
        if language == "python":
            exec(compile(code, page, "exec"), vars(module))
            continue
        if not hasattr(module, "con"):
            module.con = duckdb.connect()
            pr.sql.install(module.con)
        module.con.execute(code).fetchall()


@pytest.mark.parametrize("page", PAGES, ids=name)
def test_relative_links_resolve(page):
    def resolves(link):
        path, _, anchor = link.partition("#")
        target = page.parent / path if path else page
        return target.exists() and (not anchor or anchor in anchors(target))

    assert [link for link in links(page) if not resolves(link)] == []


@pytest.mark.parametrize(
    ("index", "listed"),
    [("README.md", "docs/*.md"), ("docs/validation.md", "docs/validation/*.md")],
)
def test_every_page_is_in_its_index(index, listed):
    page = ROOT / index
    linked = {page.parent / link for link in links(page)}
    assert set(ROOT.glob(listed)) - linked == set()
