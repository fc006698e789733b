"""Reads a spreadsheet with a row for each meter, and for each participant that has none."""

import re
from collections.abc import Iterable, Iterator
from itertools import islice, zip_longest
from typing import Any, Literal, NamedTuple

from pydantic import Field

from twosettle.core.model import Model, Name
from twosettle.errors import Refusal
from twosettle.formats.faults import at_line, listed, shown
from twosettle.formats.numbers import MARKS, decimal_mark, read_number
from twosettle.formats.options import ReadOptions
from twosettle.formats.sources import documents
from twosettle.formats.tables.grids import Row, delimited_rows, separator_of
from twosettle.formats.tables.workbooks import workbook_sheets
from twosettle.formats.text import encoding_of
from twosettle.registry.meters import Meter
from twosettle.registry.participants import Participant, ParticipantDetails

MAX_ROWS = 10_000
_OF_METER = {
    "meter": "id",
    "meter_capacity_mw": "capacity_mw",
    "market": "market",
    "since": "since",
    "until": "until",
    "direction": "direction",
}
COLUMNS = ("participant", *ParticipantDetails.model_fields, *_OF_METER)
_OTHER_NAMES = {"id": "participant", "participant_id": "participant", "meter_id": "meter"}
_NUMBERS = ("capacity_mw", "penalty", "credit_limit", "meter_capacity_mw")


class SheetOptions(Model):
    encoding: Name | None = Field(None, description="Such as cp1251, where the file does not show it.")
    decimal: Literal["point", "comma"] | None = None
    sheet: Name | None = Field(None, description="The sheet of a workbook that has several.")
    ignore_column: list[Name] = Field([], description="A column to leave out. May be repeated.")


class Entry(NamedTuple):
    """Both have set only the fields whose cells are filled."""

    line: int
    participant: Participant
    meter: Meter | None


def _rows(filename: str, data: bytes, options: SheetOptions) -> tuple[list[Row], str]:
    """With the separator."""
    document, *others = documents((filename, data), ReadOptions())
    if document.is_workbook:
        tables: list[Iterable[Row]] = [
            rows for rows in workbook_sheets(document.data, options.sheet).values() if rows
        ]
        separator = ""
    else:
        encoding = encoding_of(document.data, options.encoding)
        separator = separator_of(document.data, encoding)
        tables = [delimited_rows(document.data, encoding, separator)]
    if others or len(tables) > 1:
        raise Refusal("unknown_format", "it holds several tables: send one, or name it with --sheet")
    filled = (Row(line, [cell.strip() for cell in cells]) for table in tables for line, cells in table)
    rows = list(
        islice(
            (row for row in filled if any(row.cells) and not row.cells[0].startswith("sep=")), MAX_ROWS + 2
        )
    )
    if not 1 < len(rows) <= MAX_ROWS + 1:
        raise Refusal(
            "too_large" if rows[1:] else "empty_file", f"it needs a header and 1 to {MAX_ROWS:,} rows"
        )
    return rows, separator


def _names(header: Row) -> list[str]:
    names = [re.sub(r"\W+", "_", cell.casefold()).strip("_") for cell in header.cells]
    names = [_OTHER_NAMES.get(name, name) for name in names]
    for cell, name in zip(header.cells, names, strict=True):
        if cell and name not in COLUMNS:
            raise at_line(
                header.line,
                "unknown_column",
                f"the column {shown(cell)} is none of {listed(COLUMNS)}: rename it, or give --ignore-column",
            )
        if name and names.count(name) > 1:
            raise at_line(header.line, "ambiguous_column", f"two columns are named {name}")
    if "participant" not in names:
        raise at_line(header.line, "unknown_column", "it needs a column named participant")
    return names


def _entry(line: int, cells: dict[str, Any], mark: str) -> Entry:
    if "" in cells:
        raise Refusal("unknown_column", f"{shown(cells[''])} stands in a column with no header")
    for name in cells.keys() & _NUMBERS:
        # A dash for a credit limit must not quietly mean that there is none.
        if (number := read_number(cells[name], mark)) is None:
            raise Refusal(
                "not_a_number", f"{shown(cells[name])} is not a number: correct the cell, or empty it", name
            )
        cells[name] = format(number, "f")
    if "participant" not in cells:
        raise Refusal("missing_field", "this cell is empty", "participant")
    owner = cells.pop("participant")
    of_meter = {_OF_METER[name]: cells.pop(name) for name in cells.keys() & _OF_METER}
    participant = Participant.parse(cells | {"id": owner})
    return Entry(
        line, participant, Meter.parse(of_meter | {"participant": owner}, "meter") if of_meter else None
    )


def read_entries(filename: str, data: bytes, options: SheetOptions) -> Iterator[Entry]:
    (header, *rows), separator = _rows(filename, data, options)
    ignored = {place for place, cell in enumerate(header.cells) if cell in options.ignore_column}
    header, *rows = (
        Row(line, [cell for place, cell in enumerate(cells) if place not in ignored])
        for line, cells in (header, *rows)
    )
    names = _names(header)
    filled = {
        line: {name: cell for name, cell in zip_longest(names, cells, fillvalue="") if cell}
        for line, cells in rows
    }
    numbers = {cells[name]: line for line, cells in filled.items() for name in _NUMBERS if name in cells}
    mark = MARKS.get(options.decimal or "") or decimal_mark(numbers, separator == ",", numbers.__getitem__)
    for line, cells in filled.items():
        try:
            yield _entry(line, cells, mark)
        except Refusal as refusal:
            raise at_line(line, refusal.code, str(refusal)) from None
