"""CSV in which text never becomes a formula, and a negative amount is still a number.

>>> cell("=1+1"), cell("-5"), cell(Decimal("-5.00")), cell("Wind;@SUM(A1)")
("'=1+1", "'-5", '-5.00', "Wind;'@SUM(A1)")
"""

import csv
import re
from collections.abc import Iterable, Sequence
from decimal import Decimal
from typing import TextIO

# Where the list separator is a semicolon, a spreadsheet starts a cell after each one, quoted or not.
# Some also take the full-width forms of the four signs.
_BEFORE_FORMULA = re.compile(r'(?:^|(?<=[;\t\r\n]))(?=[\s"]*[-=+@\uff0d\uff1d\uff0b\uff20])')


def cell(value: object) -> str:
    """Pass an amount as a `Decimal`: a string is always taken for text."""
    if isinstance(value, str):
        return _BEFORE_FORMULA.sub("'", value)
    if isinstance(value, bool):
        return "true" if value else "false"
    if isinstance(value, Decimal):
        return f"{value:f}"
    return "" if value is None else str(value)


def write_csv(out: TextIO, header: Sequence[str], rows: Iterable[Iterable[object]]) -> None:
    writer = csv.writer(out, lineterminator="\n")
    writer.writerow(header)
    writer.writerows(map(cell, row) for row in rows)
