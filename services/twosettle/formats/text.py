"""Turns bytes into text, and text into the name of a meter, a node or a participant."""

import codecs
import re
import unicodedata

from twosettle.errors import Refusal
from twosettle.formats.account import note
from twosettle.formats.faults import at_line, shown
from twosettle.formats.questions import ask, pick

# A table has too few words to tell one code page from another, so only the commonest is tried.
_DETECTED = ("utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252")
_CODE_PAGES = {
    "cp1252": "Western European",
    "cp1250": "Central European",
    "cp1251": "Cyrillic",
    "cp1254": "Turkish",
    "cp932": "Japanese",
    "gbk": "Chinese",
    "utf-8": "UTF-8",
}


def decoded(data: bytes, encoding: str | None) -> str:
    if data.startswith(b"%PDF"):
        raise Refusal("unknown_format", "this is a PDF: ask for the data as XLSX or CSV")
    if encoding:
        _check_encoding(encoding)
    elif data.isascii() and b"\0" not in data[:100]:
        encoding = "ascii"
    else:
        import chardet  # Slow to import, and most files are ASCII.

        found = chardet.detect(data, max_bytes=len(data), include_encodings=_DETECTED)
        encoding = found["encoding"] or "utf-8"
        if "1252" in encoding:
            note("encoding", "Western European, as it is not Unicode")
    try:
        return data.decode(encoding).removeprefix("\ufeff")
    except UnicodeError as error:
        line = data.count(b"\n", 0, getattr(error, "start", 0)) + 1
        cause, choices = f"the text is not {encoding}", pick("encoding", _CODE_PAGES)
        raise ask("bad_encoding", cause, choices, "What is its encoding?", line, "text") from None


def _check_encoding(given: str) -> None:
    """Python also has codecs that are no encodings of files, such as hex and idna."""
    try:
        name = codecs.lookup(given).name
    except (LookupError, ValueError):
        name = ""
    if not re.match(r"utf-(8|16|32)|ascii|cp|iso|mac|koi|gb|big5|euc|shift|tis", name):
        raise Refusal("invalid_option", f"{shown(given)} is not an encoding", "--encoding")


def is_xml(text: str) -> bool:
    return bool(re.match(r"\s*<", text))


def is_json(text: str) -> bool:
    return bool(re.match(r'\s*(\{|\[\s*[\[{\]"\d])', text))


def checked_name(text: str, what: str, line: int = 0) -> str:
    name = unicodedata.normalize("NFC", text.strip())
    if not name:
        raise at_line(line, "invalid_name", f"the {what} has no name")
    if len(name) > 200 or any(unicodedata.category(letter) in ("Cc", "Cs") for letter in name):
        reason = f"the {what}'s name {shown(name)} has a control character or is over 200 characters long"
        raise at_line(line, "invalid_name", reason)
    if re.fullmatch(r"\d[.,]\d+[eE]\+\d\d", name):
        reason = f"the {what} {shown(name)} is a long number that a spreadsheet has rounded"
        raise at_line(line, "invalid_name", f"{reason}: export it again, with that column as text")
    return name
