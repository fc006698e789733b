"""Reads a table of trades, such as an exchange's confirmations, into the items of a message on `readings`.

>>> text = b"Trade ID,Start,End,Side,MW,Price\\n71,2025-03-01T10:00Z,2025-03-01T10:15Z,Sell,8,61.5\\n"
>>> (trade,) = trade_items(("trades.csv", text), ReadOptions(), TradeDefaults(market="pool"), "EUR")
>>> [trade[field] for field in ("id", "seller", "buyer", "mwh", "price")]
['71', 'house', 'outside:exchange', '2', '61.5']
"""

import re
from collections import Counter
from collections.abc import Iterator, Mapping
from datetime import datetime
from decimal import Decimal
from typing import Any

from pydantic import Field

from twosettle.core.model import Model, Name
from twosettle.core.names import check_spelling
from twosettle.errors import Refusal
from twosettle.formats import units
from twosettle.formats.account import note
from twosettle.formats.bids import fields as bid_fields
from twosettle.formats.faults import inside, listed, shown
from twosettle.formats.items import Item
from twosettle.formats.numbers import read_number
from twosettle.formats.options import ReadOptions
from twosettle.formats.questions import ask_whether, known_by
from twosettle.formats.readers import read_file
from twosettle.formats.sources import BIDS, Document, Source
from twosettle.formats.tables.dated_records import REMARK, dated_records, intervals_of, records_in
from twosettle.formats.tables.table import Column, Table, labels
from twosettle.formats.words import bare_key

TRADES = BIDS._replace(of="trades")

_HEADERS = {
    "id": "id tradeid tradeno tradenumber dealid reference",
    "seller": "seller",
    "buyer": "buyer",
    "side": "side buysell bs direction",
    "party": "member participant party plant account",
    "counterparty": "counterparty",
    "quantity": "qty",
    "price": "price tradeprice",
    "currency": "currency",
    "status": "status state",
    "version": "version revision",
    "session": "session market auction",
    REMARK: "tradetime tradedate tradedat executiontime executedat orderid product comment note text "
    "comments notes remark remarks",
}
_FIELDS = {header: field for field, headers in _HEADERS.items() for header in headers.split()}
_SELLS = {"sell": True, "sale": True, "sold": True, "s": True}
_SELLS |= {"buy": False, "purchase": False, "bought": False, "b": False}
_IS_CANCELLED = dict.fromkeys(("cancelled", "canceled", "recalled"), True)
_IS_CANCELLED |= dict.fromkeys(("", "active", "confirmed", "completed", "executed", "acknowledged"), False)


class TradeDefaults(Model):
    """Says what a file of trades leaves unsaid."""

    market: str
    party: Name | None = Field(None, description="Whose side it is, if no column says. By default house.")
    counterparty: Name = Field("outside:exchange", description="The other side, if no column says.")
    id_prefix: str = Field("", max_length=40, description="Put before each id, to keep two sources apart.")
    version: int = Field(1, ge=1, le=2**53 - 1, description="To correct what was sent, give a higher one.")
    overrule: bool = Field(False, description="As an operator, send trades that look implausible.")


def _field_of(header: str) -> str | None:
    if field := _FIELDS.get(bare_key(header)):
        return field
    if bare_key(header).startswith("price") and units.names_unit(header.replace("_", " ")):
        return "price"
    return "quantity" if bid_fields.field_of(header) == bid_fields.Field("quantity") else None


def _check_fields(table: Table, fields: Mapping[str, Column], defaults: TradeDefaults) -> None:
    names_both = not fields.keys().isdisjoint({"seller", "buyer"})
    needed = ["quantity", "price", *(["seller", "buyer"] if names_both else ["side"])]
    if missing := [name for name in needed if name not in fields]:
        wanted = "side, or seller and buyer" if missing[0] == "side" else missing[0]
        raise Refusal("missing_field", f"the columns {listed(labels(table.columns), 30)} lack {wanted}")
    if names_both and (extra := sorted(fields.keys() & {"side", "party", "counterparty"})):
        label = fields[extra[0]].label
        cause = f"beside seller and buyer, column {shown(label)} has no meaning"
        raise ask_whether("ambiguous_column", cause, "Leave it out?", ignore_column=label)
    if defaults.party and (names_both or "party" in fields):
        raise Refusal("invalid_option", "the file says whose each trade is", "--party")
    if not names_both:
        whose = f"column {shown(fields['party'].label)}" if "party" in fields else defaults.party or "house"
        other = shown(fields["counterparty"].label) if "counterparty" in fields else defaults.counterparty
        note("sides", f"{whose} buys from or sells to {other}")


def _word(cell: str, meanings: Mapping[str, bool]) -> bool:
    if cell.casefold() not in meanings:
        raise Refusal("invalid_field", f"{shown(cell)} is none of {listed(filter(None, meanings))}")
    return meanings[cell.casefold()]


def _version(cell: str) -> int:
    if not (cell.isascii() and cell.isdecimal() and len(cell) < 16):
        raise Refusal("not_a_number", f"{shown(cell)} is no version such as 2")
    return int(cell)


def _id(cell: str) -> str:
    """Reads an id so that saving the file from a spreadsheet cannot make a second trade of it."""
    if re.fullmatch(r"[0-9][.,][0-9]+E\+[0-9]+", cell, re.IGNORECASE):
        raise Refusal("invalid_field", f"a spreadsheet has rounded the id to {shown(cell)}: save it as text")
    number = re.fullmatch(r"0*([1-9][0-9]*|0)([.,]0)?", cell)
    return number[1] if number else cell


def _cells(table: Table, fields: Mapping[str, Column]) -> dict[str, list[Any]]:
    """Reads each column. A quantity is still in the column's unit, and a price is per MWh."""
    mark = table.decimal_mark([fields["quantity"], fields["price"]])
    exponent = units.price_exponent(fields["price"].header, None)
    if not exponent:
        note("prices", f"column {shown(fields['price'].label)} is per MWh")

    def number(cell: str) -> Decimal:
        if (found := read_number(cell, mark)) is None:
            raise Refusal("missing_field", "a trade needs its quantity and its price")
        return found

    readers = {
        "id": _id,
        "quantity": number,
        "price": lambda cell: units.to_price(number(cell), exponent),
        "side": lambda cell: _word(cell, _SELLS),
        "status": lambda cell: _word(cell, _IS_CANCELLED),
        "version": _version,
    }
    return {name: column.each(readers.get(name, str)) for name, column in fields.items()}


def _sides(row: Mapping[str, Any], defaults: TradeDefaults) -> tuple[str, str]:
    """Gives the seller and the buyer."""
    if "side" in row:
        own, other = (
            row.get("party", defaults.party or "house"),
            row.get("counterparty", defaults.counterparty),
        )
        sides = (own, other) if row["side"] else (other, own)
    else:
        sides = (row["seller"], row["buyer"])
    if not all(sides):
        raise Refusal("missing_field", "the row does not name both sides")
    return sides


def _item(
    row: Mapping[str, Any], start: datetime, end: datetime, unit: units.Unit, defaults: TradeDefaults
) -> Item:
    if row["quantity"] < 0:
        raise Refusal("invalid_field", "a quantity is positive, and the side says which way it goes")
    if row.get("id") == "":
        raise Refusal("missing_field", "the trade has no id")
    seller, buyer = _sides(row, defaults)
    mwh = units.to_mwh(row["quantity"], unit, round((end - start).total_seconds()))
    # With no id, a trade is known by what a correction would leave as it is.
    made_up = f"{row.get('session', '')} {seller}>{buyer} {start:%Y%m%dT%H%MZ}-{end:%Y%m%dT%H%MZ}".strip()
    item = {
        "market": defaults.market,
        "id": defaults.id_prefix + row.get("id", made_up),
        "start": f"{start:%Y-%m-%dT%H:%M:%SZ}",
        "end": f"{end:%Y-%m-%dT%H:%M:%SZ}",
        "seller": seller,
        "buyer": buyer,
        "mwh": f"{mwh.normalize():f}",
        "price": f"{row['price'].normalize():f}",
        "version": max(row.get("version", 1), defaults.version),
    }
    return item | {
        name: True
        for name, is_so in (("cancelled", row.get("status")), ("overrule", defaults.overrule))
        if is_so
    }


def _items(table: Table, defaults: TradeDefaults, currency: str | None) -> Iterator[Item]:
    table, fields = dated_records(table, _field_of, "a trade")
    _check_fields(table, fields, defaults)
    stated = fields["currency"].distinct if "currency" in fields else []
    units.check_currency([fields["price"].header, table.titles.value("currency", "unit"), *stated], currency)
    quantity = fields["quantity"]
    in_header = bid_fields.unit_in(bid_fields.Field("quantity"), quantity)
    unit = units.agreed_unit(in_header, table.options.unit, f"column {shown(quantity.label)}")
    note("unit", f"column {shown(quantity.label)} is in {unit.name}")
    cells = _cells(table, fields)
    if (
        unit.exponent < 0
        and 0 < max(map(abs, cells["price"])) < 5
        and not units.names_unit(fields["price"].header)
    ):
        raise Refusal("missing_unit", "the prices may be per kWh: head them (per kWh) or (per MWh)")

    whose = [fields[name] for name in ("party", "seller", "buyer", "session") if name in fields]
    intervals = intervals_of(table, whose, is_series=False)
    rows = (dict(zip(cells, values, strict=True)) for values in zip(*cells.values(), strict=True))
    seen: Counter[object] = Counter()
    for line, row, (start, end) in zip(table.lines.tolist(), rows, intervals, strict=True):
        with inside(f"line {line}"):
            item = _item(row, start, end, unit, defaults)
            identity = (item["id"], item["version"], "cancelled" in item)
            seen[identity] += 1
            if seen[identity] > 1 and "id" in fields:
                cause = f"the id {shown(row['id'])} is on an earlier row too"
                question = "Leave the column out, and know each trade by its sides and times?"
                raise ask_whether("conflicting_values", cause, question, ignore_column=fields["id"].label)
        yield item if seen[identity] == 1 else item | {"id": f"{item['id']} #{seen[identity]}"}


def trade_items(
    source: Source, options: ReadOptions, defaults: TradeDefaults, currency: str | None
) -> list[Item]:
    """Reads the whole file, so that a fault in its last line sends nothing. Another currency is refused."""

    def read(document: Document, options: ReadOptions) -> list[Item]:
        table = records_in(document, options, TRADES, _field_of)
        with known_by(labels(table.columns)):
            return list(_items(table, defaults, currency))

    def finish(items: list[Item], _: ReadOptions) -> list[Item]:
        check_spelling({item[side]: None for item in items for side in ("seller", "buyer")})
        return sorted(items, key=lambda item: item["start"])

    return read_file(source, options, TRADES, read, finish)
