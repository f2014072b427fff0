"""What an .xlsx sheet says that its values do not: merged cells, and formulas with no result."""

import re
import zipfile
from dataclasses import dataclass
from pathlib import Path
from xml.etree import ElementTree

_MERGED_DOWN = re.compile(rb'mergeCell ref="([A-Z]+)([0-9]+):\1([0-9]+)"')
# Spreadsheets store each formula's result beside it, but libraries that write workbooks do not.
_NO_RESULT = re.compile(
    rb'<c r="([A-Z]+[0-9]+)"(?![^>]*t="str")[^>]*><f[^>]*(?:/>|>[^<]*</f>)(?:<v ?/>|<v></v>)?</c>'
)


@dataclass(frozen=True)
class Merged:
    """Cells merged down one column. Positions count from 0."""

    column: int
    rows: range


@dataclass(frozen=True)
class Markup:
    merged: list[Merged]
    uncalculated: list[str]  # Cells, such as D7.


def read_markup(path: Path, sheet: str) -> Markup:
    """Empty for a workbook in another format."""
    xml = _sheet_xml(path, sheet)
    merged = [
        Merged(_position(letters), range(int(first) - 1, int(last)))
        for letters, first, last in _MERGED_DOWN.findall(xml)
    ]
    return Markup(merged, [cell.decode() for cell in _NO_RESULT.findall(xml)])


def _sheet_xml(path: Path, sheet: str) -> bytes:
    try:
        with zipfile.ZipFile(path) as book:
            sheets = ElementTree.fromstring(book.read("xl/workbook.xml")).iterfind(".//{*}sheet")
            about = {each.get("name"): each.attrib for each in sheets}[sheet]
            link = {key.rpartition("}")[2]: value for key, value in about.items()}["id"]
            links = ElementTree.fromstring(book.read("xl/_rels/workbook.xml.rels"))
            target = {each.get("Id"): each.get("Target", "") for each in links}[link]
            return book.read(target[1:] if target.startswith("/") else f"xl/{target}")
    except (zipfile.BadZipFile, KeyError, ElementTree.ParseError):
        return b""


def _position(letters: bytes) -> int:
    """A is 0, and AA is 26."""
    return sum((letter - ord("@")) * 26**at for at, letter in enumerate(reversed(letters))) - 1
