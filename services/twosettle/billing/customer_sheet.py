"""Reads a customer's details from its cells in the participants' spreadsheet."""

import re
from collections.abc import Mapping
from typing import Any

from twosettle.billing.parties import Party
from twosettle.errors import Refusal

_RATES = ("tax_percent", "energy_tax", "fee_tax", "self_billed_tax")


def _rate(cell: str, column: str) -> str:
    """Reads a rate with either decimal mark, since no rate has thousands."""
    rate = cell.replace(",", ".")
    # A workbook keeps a cell that shows 25% as 0.25.
    if re.fullmatch(r"0?\.[0-9]*[1-9][0-9]*", rate):
        reason = f"{cell} may be a share: write a quarter as 25, or {cell}% as text if that is meant"
        raise Refusal("ambiguous_number", reason, column)
    return rate


def customer_of_row(cells: Mapping[str, str]) -> Party:
    """Gives the details that a row states. Only the fields whose cells are filled are set."""
    fields: dict[str, Any] = dict(cells)
    if "legal_name" in fields:
        fields["name"] = fields.pop("legal_name")
    if "address" in fields:
        fields["address"] = [line.strip() for line in re.split(r"[;\r\n]", cells["address"]) if line.strip()]
    if re.fullmatch("[0-9]{1,9}", cells.get("payment_days", "")):
        fields["payment_days"] = int(cells["payment_days"])
    fields |= {column: _rate(cells[column], column) for column in _RATES if column in cells}
    return Party.parse(fields)
