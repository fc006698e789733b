"""Bytes as text, and text as the name of a meter or a participant."""

import codecs
import io
import re
import unicodedata
from collections.abc import Iterable
from contextlib import suppress
from typing import TextIO

from twosettle.errors import Refusal
from twosettle.formats.faults import at_line, shown

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
# Western text has its accents among plain letters. Other code pages, read as cp1252, give runs and oddities.
_NOT_WESTERN = re.compile(
    r"[^\x00-\x7f\xa0]{3}|[^\x00-\x7f\xa0À-ÖØ-öø-ÿŠšŽžœ€°µ²©®·–—’ºª£¢]|[£¢][a-zà-ÿ]|[ÂÃ][^\x00-\x7f]"
)


def encoding_of(data: bytes, given: str | None) -> str:
    """A byte-order mark decides, then the option. Otherwise UTF-8, UTF-16 or Western Windows text."""
    if data.startswith(b"%PDF"):
        raise Refusal("unknown_format", "this is a PDF: ask for the data as XLSX or CSV")
    marked = next((name for mark, name in _MARKS if data.startswith(mark)), None)
    known = marked or _unmarked_utf16(data) or (given and _file_encoding(given))
    if not known and data.isascii():
        return "utf-8"
    try:
        data.decode(known or "utf-8")
    except UnicodeDecodeError as error:
        if known:
            reason = (
                f"byte {data[error.start]:#04x} is not {known}: the file is damaged, or --encoding is wrong"
            )
            raise at_line(data.count(b"\n", 0, error.start) + 1, "bad_encoding", reason) from None
        return _western(data)
    return known or "utf-8"


def _file_encoding(given: str) -> str:
    with suppress(LookupError, ValueError):
        name = codecs.lookup(given).name
        # Python also has codecs that are no encodings of files, as hex and idna.
        if re.match(r"utf-(8|16|32)|ascii|cp|iso|mac|koi|gb|big5|euc|shift|tis", name):
            return f"{name}-le" if name in ("utf-16", "utf-32") else name
    raise Refusal("invalid_option", f"--encoding {shown(given)} is not an encoding")


def _unmarked_utf16(data: bytes) -> str | None:
    even, odd = data[:400:2].count(0), data[1:400:2].count(0)
    if max(even, odd) <= len(data[:400]) // 4:
        return None
    return "utf-16-be" if even > odd else "utf-16-le"


def _western(data: bytes) -> str:
    text = data.decode("cp1252", "replace")
    if odd := _NOT_WESTERN.search(text):
        sample = shown(text[max(0, odd.start() - 8) : odd.end() + 8])
        reason = (
            f"{sample} is neither UTF-8 nor Western European text: "
            "name the code page with --encoding, as cp1250, cp1251, cp1252, gbk or cp932"
        )
        raise at_line(text.count("\n", 0, odd.start()) + 1, "ambiguous_encoding", reason)
    return "cp1252"


def open_text(data: bytes, encoding: str) -> TextIO:
    return io.TextIOWrapper(io.BytesIO(data), encoding, newline="")


def _opening(data: bytes) -> bytes:
    """The first characters past any mark and spaces, in any encoding of ASCII."""
    return data[:4096].replace(b"\x00", b"").lstrip(b"\xef\xbb\xbf\xfe\xff \t\r\n")


def is_xml(data: bytes) -> bool:
    return _opening(data).startswith(b"<")


def is_json(data: bytes) -> bool:
    return bool(re.match(rb'\{|\[\s*[\[{\]"\d]', _opening(data)))


def check_spelling(names: Iterable[str]) -> None:
    """`farm` and `FARM` in one file are more likely a slip than two names, and would split one's rows."""
    seen: dict[str, str] = {}
    for name in names:
        first = seen.setdefault(unicodedata.normalize("NFKC", name).casefold().rstrip("."), name)
        if first != name:
            reason = f"the names {shown(first)} and {shown(name)} are nearly alike: correct one of them"
            raise Refusal("invalid_name", reason)


def checked_name(text: str, what: str, line: int = 0) -> str:
    name = unicodedata.normalize("NFC", text.strip())
    if not name:
        raise at_line(line, "invalid_name", f"the {what} has no name")
    if len(name) > 200 or any(unicodedata.category(letter) in ("Cc", "Cs") for letter in name):
        reason = f"the {what}'s name {shown(name)} has a control character or is over 200 characters long"
        raise at_line(line, "invalid_name", reason)
    return name
