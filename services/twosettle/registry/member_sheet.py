"""Reads the cells of a participants' spreadsheet that make a row's participant a member, with a contract."""

from collections.abc import Mapping
from datetime import date
from typing import Any

from twosettle.errors import Refusal
from twosettle.formats.clock import moment
from twosettle.formats.faults import shown
from twosettle.formats.times import DAY, read_stamp
from twosettle.registry.members import Contract, Membership

_OF_MEMBER = ("portfolio", "first_day", "last_day")
_OF_CONTRACT = {
    "contract": "id",
    "side": "side",
    "counterparty": "counterparty",
    "mw": "mw",
    "share": "share",
    "fixed": "fixed",
    "spot_factor": "spot_factor",
    "floor": "floor",
    "cap": "cap",
    "contract_first_day": "first_day",
    "contract_last_day": "last_day",
}
COLUMNS = (*_OF_MEMBER, *_OF_CONTRACT)
NUMBERS = ("mw", "share", "fixed", "spot_factor", "floor", "cap")
PERCENTAGES = ("share", "spot_factor")
"""The numbers that a cell or its header may mark with %."""


def _day(cell: str, date_order: str | None) -> date:
    wall, offset = read_stamp(cell, date_order)
    if wall % DAY or offset is not None:
        raise Refusal("invalid_field", f"{shown(cell)} is no day such as 2025-03-01")
    return moment(wall).date()


def member_of_row(
    participant: str, cells: Mapping[str, str], portfolio: str | None, date_order: str | None
) -> tuple[Membership | None, Contract | None]:
    """Gives a row's membership and contract. `portfolio` is that of a row which names none."""
    if not cells and not portfolio:
        return None, None
    if not (market := cells.get("portfolio", portfolio)):
        raise Refusal("missing_field", "name it in this column, or with --portfolio", "portfolio")
    values: dict[str, Any] = {
        name: _day(cell, date_order) if name.endswith("_day") else cell for name, cell in cells.items()
    }
    days: dict[str, Any] = {name: values[name] for name in ("first_day", "last_day") if name in values}
    membership = Membership.parse({"market": market, "participant": participant, **days})
    if not (stated := {field: values[name] for name, field in _OF_CONTRACT.items() if name in values}):
        return membership, None
    if "side" in stated:
        stated["side"] = stated["side"].lower()
    contract = {"market": market, "member": participant, "first_day": membership.first_day, **stated}
    return membership, Contract.parse(contract, "contract")
