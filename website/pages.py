"""The manual's Markdown files: their code, their links and their order."""

import re
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
README = ROOT / "README.md"

FENCED = re.compile(r"^```(\w*)\n(.*?)^```$", re.DOTALL | re.MULTILINE)
CODE = re.compile(r"(^```.*?^```$|`[^`]*`)", re.DOTALL | re.MULTILINE)
LINK = re.compile(r"\[([^\]]*)\]\((?!\w+:)([^)\s]+)\)")


def every_page():
    return [*sorted(ROOT.glob("*.md")), *sorted(ROOT.glob("docs/**/*.md"))]


def read(page):
    return page.read_text(encoding="utf-8")


def name(page):
    return page.relative_to(ROOT).as_posix()


def prose(page):
    return CODE.sub("", read(page))


def links(page):
    """The targets of its relative links."""
    return [target for _, target in LINK.findall(prose(page))]


def navigation():
    """The sections of the README's table of pages. A page's own folder is listed under it."""
    table = read(README).partition("## The manual")[2]
    rows = re.findall(r"^\| \*\*(.+?)\*\* \|(.*)", table, re.MULTILINE)
    return {section: [_entry(*link) for link in LINK.findall(row)] for section, row in rows}


def _entry(title, target):
    page = ROOT / target
    linked = [(page.parent / link.partition("#")[0]) for link in links(page)]
    below = [name(each) for each in dict.fromkeys(linked) if each.parent == page.with_suffix("")]
    return {title: [target, *below] if below else target}
