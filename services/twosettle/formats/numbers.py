"""Reads numbers exactly, as people write them. An *amount* is a whole number of 10⁻¹⁵ MWh, or of a price.

>>> read_number("1.459,75", ","), read_number("(2.5)", "."), read_number("n/a", ".")
(Decimal('1459.75'), Decimal('-2.5'), None)
>>> decimal_of(amount_of(Decimal("2.50")))
Decimal('2.5')
"""

import re
from collections.abc import Sequence
from decimal import Context, Decimal
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from twosettle.errors import Refusal
from twosettle.formats.faults import shown
from twosettle.formats.questions import ask, pick
from twosettle.formats.sheets.cells import MISSING, Array, Cells

PLACES = 15
ONE = 10**PLACES
MARKS = {"point": ".", "comma": ","}
# Our own context, so that a caller's precision cannot round a reading.
EXACT = Context(prec=200)

_PLAIN = re.compile(r"[+-]?(?:\d{1,20}(?:\.\d{0,30})?|\.\d{1,30})(?:[eE][+-]?\d{1,2})?", re.ASCII)
_GROUPED = {
    mark: re.compile(rf"[+-]?[1-9]\d{{0,2}}([{other} '])(?:\d\d\1)*\d{{3}}(?:\1\d{{3}})*(?:[{mark}]\d*)?")
    for mark, other in (".,", ",.")
}


def plain_number(text: str) -> Decimal:
    """Reads a number in a format with a standard, which has one spelling."""
    if not _PLAIN.fullmatch(text):
        raise Refusal("not_a_number", f"{shown(text)} is not a number")
    return Decimal(text)


@lru_cache(maxsize=4096)
def number_in(cell: str, mark: str) -> Decimal | None:
    """Returns None for a cell that is no number with this decimal mark."""
    # A spreadsheet's apostrophe marks a cell as text. Accountants write a minus as brackets, or last.
    text = cell.removeprefix("'")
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
    return len(cell) < 80 and (number_in(cell, ".") is not None or number_in(cell, ",") is not None)


def read_number(cell: str, mark: str) -> Decimal | None:
    """Returns None for a cell that is marked as missing."""
    number = number_in(cell[:80], mark)
    if number is None and cell.casefold() not in MISSING:
        other = f" with the decimal mark {mark!r}" if is_number(cell) else ""
        raise Refusal("not_a_number", f"{shown(cell)} is not a number{other}: correct the cell, or empty it")
    return number


def decimal_mark(columns: Sequence[Cells], commas_separate: bool, usual: str | None = None) -> str:
    """Returns the mark that the first telling cell shows. `1.234` tells nothing, except between commas."""
    doubtful = None
    for column in columns:
        for row in column.shapes.first_rows.tolist():
            cell = column.text(row)[:80]
            as_point, as_comma = number_in(cell, "."), number_in(cell, ",")
            if (as_point is None) != (as_comma is None):
                return "comma" if as_point is None else "point"
            if as_point != as_comma and not doubtful and not (commas_separate and "." in cell):
                doubtful = cell, column.lines[row]
    if doubtful and not usual:
        cell, line = doubtful
        cause = f"{shown(cell)} may have a decimal mark or a thousands mark, and no other value shows which"
        choices = pick("decimal", {name: f"{number_in(cell, mark)}" for name, mark in MARKS.items()})
        raise ask("ambiguous_number", cause, choices, "Which number is it?", line)
    return usual if doubtful and usual else "point"


class Numbers(NamedTuple):
    """A column's numbers, each as `digits` / 10 ** `places`. A missing one has the digits 0."""

    digits: Array
    """Python's own integers if 64 bits may be too few."""
    places: int

    def amounts(self, rows: Array, exponent: int, seconds: Array | None = None) -> Array:
        """Multiplies the rows by 10 ** `exponent`, and by their hours if they are powers, and rounds once."""
        shift = PLACES + exponent - self.places
        amounts, divisor = self.digits[rows].astype(object) * 10 ** max(shift, 0), 10 ** max(-shift, 0)
        if seconds is not None:
            amounts, divisor = amounts * seconds, divisor * 3600
        return np.asarray(amounts if divisor == 1 else (amounts + divisor // 2) // divisor)


def _digits(letters: Array, places: int) -> Array:
    """Reads all the digits in each row of letters as one whole number."""
    numbers = np.zeros(len(letters), np.int64 if letters.shape[1] + places <= 18 else object)
    for digits in letters.T - np.uint8(ord("0")):
        is_digit = digits < 10
        numbers *= is_digit * np.uint8(9) + np.uint8(1)
        numbers += digits * is_digit
    return numbers


def read_numbers(column: Cells, mark: str) -> Numbers:
    """Takes the digits of every cell, and its sign and decimal places from the example of its shape."""
    read = column.read_rows(column.shapes.first_rows, lambda cell: read_number(cell, mark))
    examples = [(0, 0) if one is None else (one.is_signed(), -int(one.as_tuple().exponent)) for one in read]
    scientific = np.flatnonzero(column.shaped(lambda cell: re.search(r"[\d.,][eE]", cell))).tolist()
    places = 40 if scientific else max(own for _, own in examples)
    digits = _digits(column.letters, places)
    factors = [(-1 if is_signed else 1) * 10 ** max(places - own, 0) for is_signed, own in examples]
    if set(factors) != {1}:
        digits *= np.array(factors, digits.dtype)[column.shapes.of_row]
    for row in scientific:
        digits[row] = int((read_number(column.text(row), mark) or Decimal(0)).scaleb(places, EXACT))
    return Numbers(digits, places)


def amount_of(number: Decimal) -> int:
    return round(number.scaleb(PLACES, EXACT))


def decimal_of(amount: int) -> Decimal:
    whole, part = divmod(abs(amount), ONE)
    return Decimal(f"{'-' if amount < 0 else ''}{whole}.{part:015d}".rstrip("0"))


def json_number(number: Decimal) -> int | float:
    return int(number) if number == number.to_integral_value() else float(number)
