"""Bytes to text."""

import codecs
import re

from polars_recur.errors import DataError, listing, warn
from polars_recur.options import option

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
# Text in another code page, read as Windows-1252, seldom stays within one of these alphabets.
_WESTERN_ALPHABETS = (
    "áàâãçéêíóôõúü",
    "áéíñóúü¿¡",
    "àâçéèêëîïôœùûü",
    "äöüßé",
    "åäöæøé",
    "àèéìòù",
)
_WESTERN_SIGNS = "\xa0°ºªµ±€²«»§×©®–—‘’“”…"
_STRAY_BYTE = re.compile("[\udc80-\udcff]")


def wide_encoding(data: bytes) -> str | None:
    """UTF-16 or UTF-32, from a byte-order mark or from a zero in every other byte."""
    for mark, encoding in _MARKS.items():
        if data.startswith(mark):
            return encoding
    start = data[:400]
    for offset, encoding in enumerate(("utf-16-be", "utf-16-le")):
        if start[offset::2].count(0) > 0.4 * len(start):
            return encoding
    return None


def decode(data: bytes, encoding: str | None) -> str:
    """The text of a file, in the encoding given or else the one that it shows."""
    known = encoding or wide_encoding(data)
    try:
        return data.decode(known or "utf-8").removeprefix("\ufeff")
    except UnicodeError as error:
        if known:
            raise DataError(
                f"the file is not valid {known} ({error}); pass its " + option("encoding")
            ) from None
    if b"\0" in data[:1000] and re.search(b"[\x01-\x08]", data[:1000]):
        raise DataError("the file is neither text nor a known format; save it as CSV or Parquet")
    escaped = data.decode("utf-8-sig", "surrogateescape")
    strays = len(_STRAY_BYTE.findall(escaped))
    if len(re.findall("[^\0-\x7f]", escaped)) > 2 * strays:
        return _mend(escaped)
    return _windows_text(data.removeprefix(codecs.BOM_UTF8))


def _mend(escaped: str) -> str:
    """UTF-8 into which a few Windows-1252 letters were pasted."""
    line = _STRAY_BYTE.split(escaped, maxsplit=1)[0].count("\n") + 1
    warn(
        f"the file is UTF-8 but for a few bytes, first on line {line}, which were read as "
        "Windows-1252; check that line, or pass " + option("encoding")
    )
    return _STRAY_BYTE.sub(
        lambda found: bytes([ord(found[0]) - 0xDC00]).decode("cp1252", "replace"), escaped
    )


def _windows_text(data: bytes) -> str:
    """A file does not name its code page, so Windows-1252 is taken only if it makes sense."""
    text = data.decode("cp1252", "replace")
    letters = {sign.lower() for sign in set(text) if not sign.isascii()} - set(_WESTERN_SIGNS)
    garbled = "\ufffd" in letters or re.search("[^\0-\x7f\xa0]{4}", text)
    if not garbled and any(letters <= set(alphabet) for alphabet in _WESTERN_ALPHABETS):
        return text
    words = dict.fromkeys(re.findall("[A-Za-z]*[^\0-\x7f][^\0-@]*", text))
    evidence = f"the file is not UTF-8, and as Windows-1252 it has {listing(words, most=3)}"
    remedy = "pass its " + option("encoding") + ", such as cp1252, cp1250, cp1251, gbk or mac_roman"
    if garbled:
        raise DataError(f"{evidence}; " + remedy)
    warn(f"{evidence}; if that is wrong, " + remedy)
    return text
