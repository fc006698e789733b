"""Reads the grid operator's imbalance bill: a row for each period, with its MWh, its amount or both.

>>> text = b"Start,End,Imbalance (kWh),Amount (EUR)\\n2025-03-01T10:00Z,2025-03-01T11:00Z,-1500,-210.30\\n"
>>> read_grid_bill(("bill.csv", text), ReadOptions(), "EUR")[0][2:]
(-1500000, -210300000)
"""

from datetime import datetime
from itertools import pairwise
from typing import NamedTuple

from twosettle.core.money import to_micros
from twosettle.errors import Refusal
from twosettle.formats import units
from twosettle.formats.account import note
from twosettle.formats.faults import listed, shown
from twosettle.formats.numbers import read_number
from twosettle.formats.options import ReadOptions
from twosettle.formats.questions import known_by
from twosettle.formats.readers import read_file
from twosettle.formats.sources import BIDS, Document, Source
from twosettle.formats.tables.dated_records import REMARK, dated_records, intervals_of, records_in
from twosettle.formats.tables.table import Table, labels
from twosettle.formats.words import words

BILLS = BIDS._replace(of="billed periods")

_WORDS = {
    REMARK: {"price", "comment", "comments", "note", "notes", "remark", "remarks"},
    "currency": {"currency"},
    "amount": {"amount", "cost", "payment", "charge"},
    "energy": {"imbalance", "volume", "quantity", "energy", "mwh", "kwh"},
}


class BilledRow(NamedTuple):
    start: datetime
    end: datetime
    wh: int | None
    amount_micros: int | None


def _field_of(header: str) -> str | None:
    return next((field for field, known in _WORDS.items() if not known.isdisjoint(words(header))), None)


def _rows(table: Table, currency: str) -> list[BilledRow]:
    table, fields = dated_records(table, _field_of, "a bill")
    energy, amount = fields.get("energy"), fields.get("amount")
    if not (columns := [each for each in (energy, amount) if each]):
        raise Refusal(
            "missing_field", f"none of {listed(labels(table.columns), 30)} is an imbalance or an amount"
        )
    stated = fields["currency"].distinct if "currency" in fields else []
    units.check_currency([amount.header if amount else "", *stated], currency)
    mark, intervals = table.decimal_mark(columns), intervals_of(table, [], is_series=True)
    energies: list[int | None] = [None] * len(table)
    amounts = list(energies)
    if energy:
        unit = units.agreed_unit(energy.unit, table.options.unit, f"column {shown(energy.label)}")
        note("unit", f"column {shown(energy.label)} is in {unit.name}")
        energies = [
            None
            if number is None
            else to_micros(units.to_mwh(number, unit, round((end - start).total_seconds())))
            for number, (start, end) in zip(
                energy.each(lambda cell: read_number(cell, mark)), intervals, strict=True
            )
        ]
    if amount:
        amounts = amount.each(
            lambda cell: None if (number := read_number(cell, mark)) is None else to_micros(number)
        )
    rows = (BilledRow(*span, *figures) for span, *figures in zip(intervals, energies, amounts, strict=True))
    return [row for row in rows if (row.wh, row.amount_micros) != (None, None)]


def read_grid_bill(source: Source, options: ReadOptions, currency: str) -> list[BilledRow]:
    """Gives the rows in order of time, with their signs as written."""

    def read(document: Document, options: ReadOptions) -> list[BilledRow]:
        table = records_in(document, options, BILLS, _field_of)
        with known_by(labels(table.columns)):
            return _rows(table, currency)

    def finish(rows: list[BilledRow], _: ReadOptions) -> list[BilledRow]:
        if not rows:
            raise Refusal("no_rows", "it holds no figures")
        rows.sort(key=lambda row: row.start)
        for earlier, later in pairwise(rows):
            if later.start < earlier.end:
                reason = f"two rows cover {later.start:%Y-%m-%d %H:%M} UTC: keep one portfolio's with --where"
                raise Refusal("conflicting_values", reason)
        return rows

    return read_file(source, options, BILLS, read, finish)
