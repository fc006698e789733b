"""Reads the day-ahead bid curves that OMIE, the Iberian market operator, publishes."""

import re
from collections.abc import Iterable
from typing import Any

from twosettle.errors import Refusal
from twosettle.formats.bids.fields import FileBid
from twosettle.formats.clock import local_midnight, moment, named_zone
from twosettle.formats.faults import shown
from twosettle.formats.numbers import json_number, read_number
from twosettle.formats.options import ReadOptions
from twosettle.formats.tables.table import Column, Table
from twosettle.formats.text import checked_name
from twosettle.formats.times import DAY, HOUR, read_stamp
from twosettle.formats.units import to_price
from twosettle.formats.words import key

_SIDES = {"C": "buy", "V": "sell"}


def is_omie(table: Table) -> bool:
    return {"tipooferta", "ofertadaocasadac"} <= {key(column.header) for column in table.columns}


def _coded(column: Column, codes: Iterable[str]) -> list[str]:
    def read(cell: str) -> str:
        if cell.upper() not in codes:
            raise Refusal("invalid_field", f"{shown(cell)} is none of {', '.join(codes)}")
        return cell.upper()

    return column.each(read)


def _numbers(column: Column, exponent: int) -> list[int | float]:
    def read(cell: str) -> int | float:
        if (number := read_number(cell, ",")) is None:
            raise Refusal("missing_field", "the cell is empty")
        return json_number(to_price(number, exponent))

    return column.each(read)


def omie_bids(table: Table, options: ReadOptions) -> list[FileBid]:
    """Returns the steps offered, as one bid for each hour, side and unit. Public files name no unit."""
    table = table.where(options.filters())
    zone = named_zone("Europe/Madrid")
    dates, prices = table.column("Fecha"), table.column("Precio Compra/Venta")
    days = dates.each(lambda cell: read_stamp(cell, "day-first")[0])
    hours = _coded(table.column("Hora"), [str(hour) for hour in range(1, 26)])
    sides = _coded(table.column("Tipo Oferta"), _SIDES)
    stages = _coded(table.column("Ofertada (O)/Casada (C)"), ["O", "C"])
    # The file does not give the unit. Cents per kWh are written to three places, and euros per MWh to two.
    in_cents = any(re.search(r",\d{3}$", cell) for cell in prices.distinct)
    mwh, price = _numbers(table.column("Energía Compra/Venta"), 0), _numbers(prices, int(in_cents))
    units = table.column("Unidad").each(str)
    blocks: dict[tuple[str, int, str], list[dict[str, Any]]] = {}
    for row in range(len(table)):
        day = days[row]
        start = local_midnight(day, zone) + (int(hours[row]) - 1) * HOUR
        if start >= local_midnight(day + DAY, zone):
            raise Refusal("not_a_time", f"that day has no hour {hours[row]}", f"line {table.lines[row]}")
        if stages[row] == "O":
            unit = units[row] and checked_name(units[row], "unit", table.lines[row])
            steps = blocks.setdefault((unit, start, _SIDES[sides[row]]), [])
            steps.append({"mwh": mwh[row], "price": price[row]})
    return [
        FileBid(unit or None, moment(start), moment(start + HOUR), {"side": side, "blocks": steps})
        for (unit, start, side), steps in blocks.items()
    ]
