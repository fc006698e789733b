"""Reads the reserve bids that Swissgrid and regelleistung.net publish. Each row is a bidder."""

import re
from collections.abc import Callable
from datetime import date
from decimal import Decimal
from functools import lru_cache
from typing import NamedTuple

from twosettle.errors import Refusal
from twosettle.formats.account import note, warn
from twosettle.formats.bids.fields import FileBid
from twosettle.formats.clock import local_midnight, moment, named_zone
from twosettle.formats.faults import inside, shown
from twosettle.formats.numbers import EXACT, json_number, read_number
from twosettle.formats.options import ReadOptions
from twosettle.formats.tables.labels import beside
from twosettle.formats.tables.table import Column, Table
from twosettle.formats.times import DAY, HOUR, date_order, read_stamp, read_stamps
from twosettle.formats.units import check_currency
from twosettle.formats.words import means

_TENDER = re.compile(r"(PRL|SRL|TRL)[-+]?_(\d\d)_(?:KW(\d\d)|(\d\d)_(\d\d))(?:_S\d+)?(?:[-_](?:Neu|KORR))?")
_PRODUCT = re.compile(r"(POS|NEG|NEGPOS)_(?:(\d\d)_(\d\d)|(\d{3}))")
_DIRECTIONS = {"POS": "-up", "NEG": "-down", "NEGPOS": ""}
_SIGNS = {"GRID_TO_PROVIDER": 1, "PROVIDER_TO_GRID": -1}


class _Tender(NamedTuple):
    product: str
    start: int
    end: int


class _Offer(NamedTuple):
    tender: _Tender
    mw: Decimal
    cost_per_mw: Decimal
    is_divisible: bool
    currency: str


def _local(wall: int) -> int:
    return local_midnight(wall, named_zone("CET/CEST"))


def _find(table: Table, *names: str) -> Column | None:
    return next((column for name in names for column in table.matching(name) if column.sample), None)


def _numbers(table: Table, *columns: Column | None) -> Callable[[Column, int], Decimal]:
    mark = table.decimal_mark([each for each in columns if each])

    def number(column: Column, row: int) -> Decimal:
        if (found := read_number(column.text(row), mark)) is None:
            raise Refusal("missing_field", f"column {shown(column.header)} has no value")
        return found

    return number


@lru_cache(maxsize=4096)
def _swiss_tender(name: str, about: str) -> _Tender:
    hours = re.search(r"(\d\d):00 bis (\d\d):00", about)
    try:
        if not (found := _TENDER.fullmatch(name)) or (hours and found[3]):
            raise ValueError
        year, week, month, number = 2000 + int(found[2]), *(int(each or 0) for each in found.groups()[2:])
        day = date.fromisocalendar(year, week, 1) if found[3] else date(year, month, number)
    except ValueError:
        reason = f"the tender {shown(name)} is not of one week, day or block of hours"
        raise Refusal("not_a_time", reason) from None
    first, last = map(int, hours.groups()) if hours else (0, 7 * 24 if found[3] else 24)
    text, wall = f"{name} {about}", read_stamp(day.isoformat())[0]
    way = "-up" if re.search(r"RL\+|\bUP\b", text) else "-down" if re.search(r"RL-|\bDOWN\b", text) else ""
    return _Tender(found[1] + way, _local(wall + first * HOUR), _local(wall + (last or 24) * HOUR))


def _swissgrid(table: Table) -> Callable[[int], _Offer]:
    names, about, offered, awarded, price = map(
        table.column,
        ("Ausschreibung", "Beschreibung", "Angebotenes Volumen", "Zugesprochenes Volumen", "Leistungspreis"),
    )
    number, divisible = _numbers(table, offered, awarded, price), _find(table, "Teilbarkeit")
    units = next(iter(beside(table, price)), price)
    if table.columns[-1].header == "Einheit" and table.columns[-1].text(-1) in ("", "C", "CH", "E", "EU"):
        warn(f"line {table.lines[-1]} is cut off, so the last tender may lack bids")

    def offer(row: int) -> _Offer:
        if not (unit := re.fullmatch(r"([A-Z]{3})/MW", units.text(row))):
            raise Refusal("unknown_unit", f"{shown(units.text(row))} is not a price per MW")
        mw = number(offered, row)
        is_split = 0 < number(awarded, row) < mw or bool(divisible and means(divisible.text(row), "yes"))
        tender = _swiss_tender(names.text(row), about.text(row))
        return _Offer(tender, mw, number(price, row), is_split, unit[1])

    return offer


@lru_cache(maxsize=4096)
def _german_tender(kind: str, product: str, wall: int) -> _Tender:
    if not (found := _PRODUCT.fullmatch(product)):
        raise Refusal("unsupported_condition", f"the product {shown(product)} is no block or quarter-hour")
    if found[4]:
        end = 900 + (start := _local(wall) + (int(found[4]) - 1) * 900)
    else:
        start, end = (_local(wall + int(hour) * HOUR) for hour in found.group(2, 3))
    if not _local(wall) <= start < end <= _local(wall + DAY):
        raise Refusal("not_a_time", f"that day has no product {shown(product)}")
    return _Tender((kind + _DIRECTIONS[found[1]]).strip("-"), start, end)


def _regelleistung(table: Table) -> Callable[[int], _Offer]:
    dates, products = _find(table, "DELIVERY_DATE") or table.column("DATE_FROM"), table.column("PRODUCT")
    if (until := _find(table, "DATE_TO")) and until.each(str) != dates.each(str):
        raise Refusal("unsupported_condition", "a tender of several days is not read")
    days = read_stamps(dates, table.options.date_order or date_order([dates])).days.tolist()
    capacity = _find(table, "CAPACITY_PRICE_*", "OFFERED_CAPACITY_PRICE_*")
    price = capacity or table.column("ENERGY_PRICE_[EUR/MWh]")
    if capacity and _find(table, "ENERGY_PRICE_[EUR/MWh]"):
        warn("the bids also have prices for energy, which were left out")
    signs = None if capacity else table.column("ENERGY_PRICE_PAYMENT_DIRECTION")
    awarded, kinds = _find(table, "ALLOCATED_CAPACITY_[MW]"), _find(table, "TYPE_OF_RESERVES")
    offered = _find(table, "OFFERED_CAPACITY_[MW]") or table.column("ALLOCATED_CAPACITY_[MW]")
    number = _numbers(table, offered, awarded, price)

    def offer(row: int) -> _Offer:
        tender = _german_tender(kinds.text(row) if kinds else "", products.text(row), days[row])
        if signs and signs.text(row) not in _SIGNS:
            raise Refusal("invalid_field", f"{shown(signs.text(row))} is none of {', '.join(_SIGNS)}")
        cost = EXACT.multiply(number(price, row), _SIGNS[signs.text(row)] if signs else 1)
        if price.header.endswith("h]"):
            cost = EXACT.divide(EXACT.multiply(cost, tender.end - tender.start), HOUR)
        mw = number(offered, row)
        return _Offer(tender, mw, cost, bool(awarded and 0 < number(awarded, row) < mw), "EUR")

    return offer


def is_tender_list(table: Table) -> bool:
    is_german = table.matching("PRODUCT") and _find(table, "OFFERED_CAPACITY_[MW]", "ALLOCATED_CAPACITY_[MW]")
    return bool(is_german or table.matching("Angebotenes Volumen"))


def tender_bids(table: Table, options: ReadOptions, currency: str | None) -> list[FileBid]:
    """`--where product=` takes our name of a product, and any other name is a column's."""
    is_swiss = bool(table.matching("Angebotenes Volumen"))
    note("format", f"a list of reserve bids from {'Swissgrid' if is_swiss else 'regelleistung.net'}")
    note("bids", "each row is a bidder named by its line, and can be divided only if the list shows so")
    filters = options.filters()
    is_ours = not any(_PRODUCT.fullmatch(each.upper()) for each in filters.get("product", ()))
    products = filters.pop("product", None) if is_ours else None
    table = table.where(filters)
    read, bids, currencies = (_swissgrid if is_swiss else _regelleistung)(table), [], set()
    for row in range(len(table)):
        with inside(f"line {table.lines[row]}"):
            (product, start, end), mw, cost_per_mw, is_divisible, code = read(row)
        if not products or product.casefold() in products:
            cost = EXACT.multiply(mw, cost_per_mw)
            offer = {"product": product, "mw": json_number(mw), "cost": json_number(cost)}
            offer |= {"min_mw": 0} if is_divisible else {}
            bids.append(FileBid(f"line-{table.lines[row]}", moment(start), moment(end), {"offers": [offer]}))
            currencies.add(code)
    check_currency(sorted(currencies), currency)
    if len(currencies) > 1:
        warn(f"the costs are in {' and '.join(sorted(currencies))}, each in that of its product")
    return bids
