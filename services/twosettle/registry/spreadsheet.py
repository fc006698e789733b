"""Reads a spreadsheet with a row for each meter, and for each participant that has none.

A row may also make its participant a member of a portfolio, and give it a contract and billing details.
"""

import re
from collections.abc import Iterator
from typing import Any, Literal, NamedTuple

from pydantic import Field

from twosettle.core.model import Model, Name
from twosettle.errors import Refusal
from twosettle.events.fields import Id
from twosettle.formats.faults import at_line, listed, shown
from twosettle.formats.numbers import read_number
from twosettle.formats.options import ReadOptions
from twosettle.formats.sheets.workbooks import sheet_in, text_in
from twosettle.formats.sources import PARTICIPANTS, documents
from twosettle.formats.tables.records import fields_in, find_records, without_totals
from twosettle.formats.text import checked_name
from twosettle.registry import member_sheet
from twosettle.registry.members import Contract, Membership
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
OF_CUSTOMER = (
    *("legal_name", "address", "postcode", "city", "country", "tax_id", "iban", "bank", "payment_days"),
    *("tax_percent", "energy_tax", "fee_tax", "self_billed_tax", "tax_note"),
)
COLUMNS = ("participant", *ParticipantDetails.model_fields, *_OF_METER, *member_sheet.COLUMNS, *OF_CUSTOMER)
_OTHER_NAMES = {
    "id": "participant",
    "participant_id": "participant",
    "member": "participant",
    "meter_id": "meter",
    "postal_code": "postcode",
    "vat_id": "tax_id",
    "vat_number": "tax_id",
}
_NUMBERS = ("capacity_mw", "penalty", "credit_limit", "meter_capacity_mw", *member_sheet.NUMBERS)


class SheetOptions(Model):
    encoding: Name | None = Field(None, description="Such as cp1251, where the file does not show it.")
    decimal: Literal["point", "comma"] | None = None
    sheet: Name | None = Field(None, description="The sheet of a workbook that has several.")
    date_order: Literal["day-first", "month-first", "year-first"] | None = Field(
        None, description="How to read a day such as 01/02/2024."
    )
    portfolio: Id | None = Field(
        None, description="Makes each row a member of it, unless the row names another."
    )
    ignore_column: list[Name] = Field([], description="A column to leave out. May be repeated.")


class SheetRow(NamedTuple):
    """What one row registers. Each part has set only the fields whose cells are filled."""

    line: int
    participant: Participant
    meter: Meter | None
    membership: Membership | None
    contract: Contract | None
    customer: dict[str, str]
    """The cells that hold its details for invoices."""


def _field(header: str) -> str | None:
    name = re.sub(r"\W+", "_", header.casefold()).strip("_")
    name = _OTHER_NAMES.get(name, name)
    return name if name in COLUMNS else None


def _entry(
    line: int, cells: dict[str, Any], mark: str, in_percent: set[str], options: SheetOptions
) -> SheetRow:
    for name in cells.keys() & _NUMBERS:
        is_percent = name in member_sheet.PERCENTAGES and (name in in_percent or cells[name].endswith("%"))
        if is_percent:
            cells[name] = cells[name].removesuffix("%").strip()
        # A dash for a credit limit must not quietly mean that there is none.
        if (number := read_number(cells[name], mark)) is None:
            raise Refusal(
                "not_a_number", f"{shown(cells[name])} is not a number: correct the cell, or empty it", name
            )
        cells[name] = format(number.scaleb(-2) if is_percent else number, "f")
    if "participant" not in cells:
        raise Refusal("missing_field", "this cell is empty", "participant")
    for name in cells.keys() & {"participant", "meter"}:
        checked_name(cells[name], name)
    owner = cells.pop("participant")
    of_meter = {_OF_METER[name]: cells.pop(name) for name in cells.keys() & _OF_METER}
    of_member = {name: cells.pop(name) for name in cells.keys() & member_sheet.COLUMNS}
    customer = {name: cells.pop(name) for name in OF_CUSTOMER if name in cells}
    participant = Participant.parse(cells | {"id": owner})
    meter = Meter.parse(of_meter | {"participant": owner}, "meter") if of_meter else None
    membership, contract = member_sheet.member_of_row(owner, of_member, options.portfolio, options.date_order)
    return SheetRow(line, participant, meter, membership, contract, customer)


def read_entries(filename: str, data: bytes, options: SheetOptions) -> Iterator[SheetRow]:
    document, *others = documents((filename, data), PARTICIPANTS)
    if others:
        raise Refusal("unknown_format", "the archive holds several files: send one")
    sheet = sheet_in(document, text_in(document, options.encoding), options.sheet, PARTICIPANTS)
    if not 1 < len(sheet) <= MAX_ROWS + 1:
        raise Refusal(
            "too_large" if len(sheet) > 1 else "empty_file", f"it needs a header and 1 to {MAX_ROWS:,} rows"
        )
    table = find_records(sheet, _field, ReadOptions(decimal=options.decimal), may_be_cut=False)
    table = table.without(*table.named(options.ignore_column))
    table = without_totals(table, [each for each in table.columns if _field(each.header) not in _NUMBERS])
    columns = fields_in(table.columns, _field, f"a participant, with its {listed(COLUMNS, len(COLUMNS))},")
    if "participant" not in columns:
        raise Refusal("unknown_column", "it needs a column named participant")
    mark = table.decimal_mark([each for name, each in columns.items() if name in _NUMBERS])
    in_percent = {name for name, column in columns.items() if "%" in column.header}
    for line, *cells in zip(
        table.lines.tolist(), *(each.each(str) for each in columns.values()), strict=True
    ):
        try:
            filled = {name: cell for name, cell in zip(columns, cells, strict=True) if cell}
            yield _entry(line, filled, mark, in_percent, options)
        except Refusal as refusal:
            raise at_line(line, refusal.code, str(refusal)) from None
