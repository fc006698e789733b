"""Reads a bank's export of an account: each row's day, amount, currency and text.

Banks put a payment's reference in many columns, so all columns that have no other part are its text.
"""

import re
from dataclasses import replace
from datetime import date
from decimal import Decimal
from typing import Literal, NamedTuple

from pydantic import Field

from twosettle.core.model import Model, Name
from twosettle.errors import Refusal
from twosettle.formats.account import note
from twosettle.formats.clock import moment
from twosettle.formats.faults import at_line, listed, shown
from twosettle.formats.numbers import read_number
from twosettle.formats.options import ReadOptions
from twosettle.formats.questions import ask, pick
from twosettle.formats.sheets.workbooks import sheet_in, text_in
from twosettle.formats.sources import MIB, Limit, documents
from twosettle.formats.tables.records import fields_in, find_records, without_totals
from twosettle.formats.tables.stamps import order_of_dates, stamps_in
from twosettle.formats.tables.table import Column, Table, labels
from twosettle.formats.words import bare_key, key

BANK_ROWS = Limit("bank payments", 16 * MIB, 20_000, 1_000_000)
MAX_TEXT = 1_000

_HEADERS = {
    "date": "date bookingdate bookeddate postingdate transactiondate buchungstag buchungsdatum datum"
    " boekingsdatum dato bogforingsdato dateoperation datedoperation datecomptable fecha data",
    "value_date": "valuedate valuta valutadatum wertstellung rentedatum datevaleur datedevaleur fechavalor",
    "amount": "amount transactionamount betrag umsatz bedrag beløb belopp montant importe importo kwota",
    "received": "credit creditamount paidin moneyin received haben",
    "paid": "debit debitamount paidout moneyout paid soll",
    "direction": "creditdebit debitcredit creditdebitindicator cdtdbtind crdr drcr dc cd direction"
    " sollhaben sh afbij",
    "currency": "currency ccy wahrung waehrung munt devise divisa moneda waluta",
    "status": "status state",
}
_FIELDS = {key(header): field for field, headers in _HEADERS.items() for header in headers.split()}
_SIGNS = dict.fromkeys(("credit", "crdt", "cr", "c", "in", "haben", "h", "bij"), 1)
_SIGNS |= dict.fromkeys(("debit", "dbit", "dr", "d", "out", "soll", "s", "af"), -1)
_BOOKED = {
    key(word)
    for word in (
        "",
        "booked",
        "book",
        "posted",
        "completed",
        "cleared",
        "gebucht",
        "Umsatz gebucht",
        "udført",
    )
}
_PENDING = {"pending", "pdng", "vorgemerkt", "umsatzvorgemerkt"}
_CURRENCY_IN_HEADER = re.compile(r"[ _(\[]([A-Z]{3}|[€£])[)\]]?$")
_CURRENCY_OF_SIGN = {"€": "EUR", "£": "GBP"}


class BankOptions(Model):
    currency: Name | None = Field(None, description="That of the bank account, if the file does not say.")
    amount_column: Name | None = Field(
        None, description="The column of amounts, with money received positive."
    )
    date_column: Name | None = Field(None, description="The column of the days of booking.")
    date_order: Literal["day-first", "month-first", "year-first"] | None = None
    day_numbers: Literal["1900", "1904"] | None = Field(
        None, description="Dates are a spreadsheet's day numbers, counted from this year."
    )
    decimal: Literal["point", "comma"] | None = None
    encoding: Name | None = Field(None, description="Such as cp1251, where the file does not show it.")
    sheet: Name | None = Field(None, description="The sheet of a workbook that has several.")
    ignore_column: list[Name] = Field([], description="A column to leave out. May be repeated.")
    allow_truncated: bool = Field(False, description="Read a file that may have been cut short.")


class BankRow(NamedTuple):
    line: int
    day: date
    amount: Decimal
    """Positive when it was received."""
    currency: str | None
    texts: list[str]
    unbooked_as: str | None
    """The bank's word for a payment that is pending or has failed."""


def _field_of(header: str) -> str | None:
    return _FIELDS.get(bare_key(header)) or _FIELDS.get(key(_CURRENCY_IN_HEADER.sub("", header)))


def _field_by_cells(column: Column) -> str | None:
    """Knows a column of directions or states by its words, since banks head it `Type` or `Info`."""
    words = {key(cell) for cell in column.distinct} - {""}
    if words and all(len(word) > 1 and word in _SIGNS for word in words):
        return "direction"
    return "status" if words & (_BOOKED | _PENDING) and words <= _BOOKED | _PENDING else None


def _missing(table: Table, what: str, option: str, likely: list[Column]) -> Refusal:
    cause = f"none of the columns {listed(labels(table.columns), 30)} is known as the {what}"
    return ask("unknown_column", cause, pick(option, labels(likely)), "Which is it?")


def _find_fields(table: Table, options: BankOptions) -> dict[str, Column]:
    named = {"amount": options.amount_column, "date": options.date_column}
    chosen = {field: table.column(name) for field, name in named.items() if name}
    others = table.without(*chosen.values()).columns
    known = [each for each in others if _field_of(each.header) not in (None, *chosen)]
    fields = fields_in(known, _field_of, "a payment") | chosen
    for column in table.without(*fields.values()).columns:
        if field := _field_by_cells(column):
            fields.setdefault(field, column)
    # In Dutch, Italian and Danish, `Valuta` is the currency. In German it is the value date.
    if "value_date" in fields and not fields["value_date"].has_dates and fields["value_date"].sample:
        column = fields.pop("value_date")
        fields.setdefault("value_date" if column.is_numeric else "currency", column)
    if "date" not in fields:
        if "value_date" not in fields:
            raise _missing(table, "date", "date_column", [each for each in table.columns if each.has_dates])
        fields["date"] = fields["value_date"]
    if fields.keys().isdisjoint({"amount", "received", "paid"}):
        raise _missing(table, "amount", "amount_column", [each for each in table.columns if each.is_numeric])
    return fields


def _sign(cell: str) -> int:
    if key(cell) not in _SIGNS:
        raise Refusal("invalid_field", f"{shown(cell)} says neither credit nor debit")
    return _SIGNS[key(cell)]


def _amounts(table: Table, fields: dict[str, Column]) -> list[Decimal]:
    """Reads one signed column, one with a column of directions, or one column for each direction."""
    names = ["amount"] if "amount" in fields else [name for name in ("received", "paid") if name in fields]
    mark = table.decimal_mark([fields[name] for name in names])
    numbers = {name: fields[name].each(lambda cell: read_number(cell, mark)) for name in names}
    note("amounts", f"the amounts are in {listed(fields[name].label for name in names)}")
    signs = fields["direction"].each(_sign) if "direction" in fields else None
    # Some banks write all that was paid with a minus. Where only some has one, it undoes a payment.
    paid_sign = -1 if any(number and number > 0 for number in numbers.get("paid", ())) else 1
    amounts = []
    for row, line in enumerate(table.lines.tolist()):
        filled = {name: number for name in names if (number := numbers[name][row]) is not None}
        if not filled or sum(map(bool, filled.values())) > 1:
            raise at_line(line, "invalid_field", "the row needs one amount, and has two or none")
        amount = sum(
            (paid_sign * each if name == "paid" else each for name, each in filled.items()), Decimal()
        )
        if signs and signs[row] > 0 > amount:
            raise at_line(line, "conflicting_values", "the row is marked as a credit, and is negative")
        amounts.append(signs[row] * abs(amount) if signs else amount)
    return amounts


def _currencies(table: Table, fields: dict[str, Column], given: str | None) -> list[str | None]:
    headers = [fields[name].header for name in ("amount", "received", "paid") if name in fields]
    in_header = next((found[1] for found in map(_CURRENCY_IN_HEADER.search, headers) if found), "")
    cells = fields["currency"].each(str.upper) if "currency" in fields else [""] * len(table)
    stated = [_CURRENCY_OF_SIGN.get(cell or in_header, cell or in_header) for cell in cells]
    if given and (others := sorted(set(stated) - {"", given.upper()})):
        raise Refusal("conflicting_currency", f"the file is in {listed(others)}", "--currency")
    return [each or (given and given.upper()) for each in stated]


def _days(table: Table, column: Column) -> list[date]:
    dated = replace(table, layout={"stamp": [column.label]})
    return [moment(day).date() for day in stamps_in(dated, "stamp", order_of_dates(dated)).days.tolist()]


def read_bank_rows(filename: str, data: bytes, options: BankOptions) -> list[BankRow]:
    document, *others = documents((filename, data), BANK_ROWS)
    if others:
        raise Refusal("unknown_format", "the archive holds several files: send one")
    sheet = sheet_in(document, text_in(document, options.encoding), options.sheet, BANK_ROWS)
    if not len(sheet):
        raise Refusal("empty_file", "it needs a header, and a row for each payment")
    shared = options.model_dump(include={"date_order", "day_numbers", "decimal", "allow_truncated"})
    table = find_records(sheet, _field_of, ReadOptions(**shared), may_be_cut=True)
    table = without_totals(table.without(*table.named(options.ignore_column)), [])
    fields = _find_fields(table, options)
    if not (texts := table.without(*fields.values()).columns):
        raise Refusal("unknown_column", "it has no column that could hold a payment's reference")
    note("references", f"references are looked for in {listed(labels(texts), 30)}")
    states = fields["status"].each(str) if "status" in fields else [""] * len(table)
    rows = zip(
        table.lines.tolist(),
        _days(table, fields["date"]),
        _amounts(table, fields),
        _currencies(table, fields, options.currency),
        zip(*(each.each(lambda cell: " ".join(cell[:MAX_TEXT].split())) for each in texts), strict=True),
        states,
        strict=True,
    )
    return [
        BankRow(
            line, day, amount, currency, list(filter(None, cells)), None if key(state) in _BOOKED else state
        )
        for line, day, amount, currency, cells, state in rows
    ]
