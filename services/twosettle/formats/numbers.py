"""Numbers as people write them, read exactly.

>>> read_number("1.459,75", ","), read_number("(2.5)", "."), read_number("n/a", ".")
(Decimal('1459.75'), Decimal('-2.5'), None)
"""

import re
import unicodedata
from collections.abc import Callable, Iterable
from decimal import Decimal

from twosettle.errors import Refusal
from twosettle.formats.faults import at_line, shown

MISSING = frozenset(
    {"", "-", "--", "–", "—", "''", "n/a", "#n/a", "na", "n/e", "n/d", "nan", "null", "none", "\\n"}
)
MARKS = {"point": ".", "comma": ","}

_SPELLINGS = str.maketrans({"−": "-", "–": "-", "’": "'"})
_PLAIN = re.compile(r"[+-]?(?:\d{1,20}(?:\.\d{0,30})?|\.\d{1,30})(?:[eE][+-]?\d{1,2})?", re.ASCII)
_GROUPED = {
    mark: re.compile(rf"[+-]?[1-9]\d{{0,2}}([{other} '])\d{{3}}(?:\1\d{{3}})*(?:[{mark}]\d*)?")
    for mark, other in (".,", ",.")
}


def plain_number(text: str) -> Decimal:
    """A number in a format with a standard, which has one spelling."""
    if not _PLAIN.fullmatch(text):
        raise Refusal("not_a_number", f"{shown(text)} is not a number")
    return Decimal(text)


def _read(cell: str, mark: str) -> Decimal | None:
    if mark == "." and _PLAIN.fullmatch(cell):
        return Decimal(cell)
    # Only spaces and full-width forms are folded: NFKC would also turn 10² into 102.
    text = re.sub(r"[\s\uff01-\uff5e]", lambda found: unicodedata.normalize("NFKC", found[0]), cell)
    text = text.translate(_SPELLINGS)
    if text.startswith("(") and text.endswith(")"):
        text = "-" + text[1:-1]
    elif text.endswith("-"):
        text = "-" + text[:-1]
    if grouped := _GROUPED[mark].fullmatch(text):
        text = text.replace(grouped[1], "")
    elif mark == "," and "." in text:
        return None
    text = text.replace(mark, ".")
    return Decimal(text) if _PLAIN.fullmatch(text) else None


def is_number(cell: str) -> bool:
    return _read(cell, ".") is not None or _read(cell, ",") is not None


def read_number(cell: str, mark: str) -> Decimal | None:
    """None for a cell that is marked as missing."""
    number = _read(cell, mark)
    if number is None and cell.casefold() not in MISSING:
        other = (
            f" with the decimal mark {mark!r} of the other rows or of --decimal" if is_number(cell) else ""
        )
        raise Refusal("not_a_number", f"{shown(cell)} is not a number{other}: correct the cell, or empty it")
    return number


def decimal_mark(cells: Iterable[str], commas_separate: bool, line_of: Callable[[str], int]) -> str:
    """The mark that the first telling cell shows. `1.234` tells nothing, except between commas."""
    doubtful = ""
    for cell in cells:
        if "." in cell or "," in cell:
            as_point, as_comma = _read(cell, "."), _read(cell, ",")
            if (as_point is None) != (as_comma is None):
                return "," if as_point is None else "."
            if as_point is not None and not doubtful and not (commas_separate and "." in cell):
                doubtful = cell
    if doubtful:
        reason = (
            f"{shown(doubtful)} may have a decimal mark or a thousands mark, and no other value shows which: "
            "give --decimal point or --decimal comma"
        )
        raise at_line(line_of(doubtful), "ambiguous_number", reason)
    return "."


def json_number(number: Decimal) -> int | float:
    return int(number) if number == number.to_integral_value() else float(number)
