"""How wide text is, and breaking it into lines. Vega-Lite does neither."""

import textwrap
import unicodedata

FONT_SIZE = 11
_MOST_LINES = 4


def width_of(text: str, size: float = FONT_SIZE) -> float:
    """In pixels, for a font like Helvetica; of the longest line."""
    return size * max(sum(map(_ems, line)) for line in text.split("\n"))


def _ems(letter: str) -> float:
    if unicodedata.east_asian_width(letter) in "WF" or letter in "MWmw@%":
        return 1.0
    if letter in " iljtfrI.,:;'!|()[]/\\-":
        return 0.32
    return 0.72 if letter.isupper() else 0.57


def lines_of(text: str, pixels: float, size: float = FONT_SIZE) -> list[str]:
    """Lines no wider than about `pixels`. A vast text loses its middle, since ends tell apart."""
    text = "".join(letter if letter.isprintable() else " " for letter in text)
    if (whole := width_of(text, size)) <= pixels:
        return [text]
    lines = textwrap.wrap(text, max(8, int(len(text) * pixels / whole))) or [""]
    if len(lines) > _MOST_LINES:
        lines[_MOST_LINES - 2 :] = [f"{lines[_MOST_LINES - 2]} …", lines[-1]]
    return lines


def wrapped(text: str, pixels: float, size: float = FONT_SIZE) -> str | list[str]:
    """Likewise, as a title takes it."""
    lines = lines_of(text, pixels, size)
    return lines[0] if len(lines) == 1 else lines
