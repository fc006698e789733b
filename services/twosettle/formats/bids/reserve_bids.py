"""Reads IEC 62325-451-7 reserve bid documents as offers in the products `up` and `down`."""

from collections.abc import Iterator
from decimal import Decimal
from typing import Any
from xml.etree.ElementTree import Element

from twosettle.errors import Refusal
from twosettle.formats.bids.fields import FileBid
from twosettle.formats.clock import moment
from twosettle.formats.faults import inside, listed, shown
from twosettle.formats.numbers import EXACT, json_number, plain_number
from twosettle.formats.options import ReadOptions
from twosettle.formats.series import check_one_of_each, selected
from twosettle.formats.standards.iec_periods import check_size, coded_unit, points
from twosettle.formats.standards.xml import required, text_of
from twosettle.formats.text import checked_name
from twosettle.formats.units import UNITS, check_currency, to_mwh, to_price

MAX_OFFERS = 200_000

_DIRECTIONS = {"A01": "up", "A02": "down"}
_YES, _NO, _AVAILABLE = "A01", "A02", "A06"
# Any other element may change what the bid means, so it is refused and not passed over.
_UNDERSTOOD = {
    *("mRID", "auction.mRID", "businessType", "acquiring_Domain.mRID", "connecting_Domain.mRID", "curveType"),
    *("provider_MarketParticipant.mRID", "registeredResource.mRID", "currency_Unit.name", "divisible"),
    *("status", "value", "flowDirection.direction", "exclusiveBidsIdentification", "blockBid"),
    *("standard_MarketProduct.marketProductType", "marketAgreement.type", "marketAgreement.mRID"),
    *("Bid_TimeSeries", "Period", "timeInterval", "start", "end", "resolution", "Point", "position"),
    *("quantity.quantity", "minimum_Quantity.quantity", "price.amount", "energy_Price.amount"),
    *(
        f"{name}_{tag}_Unit.name"
        for name in ("quantity", "price", "energyPrice")
        for tag in ("Measure", "Measurement")
    ),
}


def reserve_bids(document: Element, options: ReadOptions, currency: str | None) -> list[FileBid]:
    """A simple bid is a group of its own, and exclusive bids share one."""
    check_size(document)
    sender = required(document, "subject_MarketParticipant.mRID", "sender_MarketParticipant.mRID")
    offers: dict[tuple[int, int], list[dict[str, Any]]] = {}
    intervals: dict[str, tuple[int, int]] = {}
    count = 0
    for element in _chosen(document, options):
        with inside(f"bid {shown(text_of(element, 'mRID'))}"):
            _check_conditions(element)
            check_currency([_labels(element)["currency"]], currency)
            for interval, offer in _offers(element):
                exclusive = text_of(element, "exclusiveBidsIdentification")
                if exclusive and intervals.setdefault(exclusive, interval) != interval:
                    raise _unsupported("exclusiveBidsIdentification across different intervals")
                if (count := count + 1) > MAX_OFFERS:
                    raise Refusal("too_large", f"it has more than {MAX_OFFERS:,} offers: send it in parts")
                offers.setdefault(interval, []).append(offer)
    participant = checked_name(sender, "participant")
    return [
        FileBid(participant, moment(start), moment(end), {"offers": offers[start, end]})
        for start, end in sorted(offers)
    ]


def _chosen(document: Element, options: ReadOptions) -> list[Element]:
    elements = document.findall("Bid_TimeSeries")
    chosen = [elements[place] for place in selected(list(map(_labels, elements)), options.filters())]
    check_one_of_each(list(map(_labels, chosen)), ("area", "currency"), "bids")
    if len({text_of(element, "mRID") for element in chosen}) < len(chosen):
        raise Refusal("broken_xml", "two bids have the same mRID")
    return chosen


def _labels(element: Element) -> dict[str, str]:
    return {
        "area": text_of(element, "connecting_Domain.mRID"),
        "currency": text_of(element, "currency_Unit.name"),
        "direction": _DIRECTIONS.get(text_of(element, "flowDirection.direction"), ""),
    }


def _unsupported(condition: str) -> Refusal:
    reason = f"the condition {condition} is not supported: only simple and exclusive bids are"
    return Refusal("unsupported_condition", reason)


def _check_conditions(element: Element) -> None:
    if unknown := [each.tag for each in element.iter() if each.tag not in _UNDERSTOOD]:
        raise _unsupported(listed(unknown))
    for path, allowed in (
        ("status/value", ("", _AVAILABLE)),
        ("blockBid", ("", _NO)),
        ("divisible", (_YES, _NO)),
        ("flowDirection.direction", tuple(_DIRECTIONS)),
    ):
        if (code := text_of(element, path)) not in allowed:
            raise _unsupported(f"{path} {shown(code)}")


def _offers(element: Element) -> Iterator[tuple[tuple[int, int], dict[str, Any]]]:
    if not (unit := coded_unit(element, "quantity")).is_power:
        raise Refusal("unknown_unit", f"reserve is offered as power, not in {unit.name}")
    product = _labels(element)["direction"]
    group = checked_name(required(element, "exclusiveBidsIdentification", "mRID"), "bid")
    for starts, point in points(element):
        mw = plain_number(required(point, "quantity.quantity")).scaleb(unit.exponent, EXACT)
        cost = _cost(element, point, mw, starts.step, product)
        offer = {"product": product, "mw": json_number(mw), "cost": json_number(cost), "group": group}
        if text_of(element, "divisible") == _YES:
            least = plain_number(text_of(point, "minimum_Quantity.quantity") or "0")
            offer["min_mw"] = json_number(least.scaleb(unit.exponent, EXACT))
        for start in starts:
            yield (start, start + starts.step), dict(offer)


def _cost(element: Element, point: Element, mw: Decimal, seconds: int, product: str) -> Decimal:
    """Returns what the operator pays for the whole offer."""
    capacity, energy = text_of(point, "price.amount"), text_of(point, "energy_Price.amount")
    if capacity and energy:
        raise _unsupported("energy_Price.amount beside price.amount")
    unit = coded_unit(element, "price") if capacity else coded_unit(element, "energyPrice", "price")
    price = to_price(plain_number(required(point, "price.amount", "energy_Price.amount")), -unit.exponent)
    cost = EXACT.multiply(price, mw if unit.is_power else to_mwh(mw, UNITS["mw"], seconds))
    # A bidder for downward energy buys that energy back, so there a positive price is paid to the operator.
    return EXACT.minus(cost) if energy and product == "down" else cost
