"""Reads the generation, day-ahead price and imbalance price documents of ENTSO-E's Transparency Platform."""

from collections.abc import Iterator
from dataclasses import replace
from xml.etree.ElementTree import Element

from twosettle.errors import Refusal
from twosettle.formats.faults import inside, shown
from twosettle.formats.numbers import plain_number
from twosettle.formats.options import PriceKind, ReadOptions
from twosettle.formats.series import ACTUAL, ESTIMATED, Series
from twosettle.formats.standards.iec_periods import category_of, check_size, coded_unit, points
from twosettle.formats.standards.xml import required, text_of
from twosettle.formats.text import checked_name
from twosettle.formats.units import agreed_unit, to_mwh, to_price

_REALISED = "A16"
# Not available, estimated and incomplete, in the standard's list of qualities.
_NOT_AVAILABLE, _ESTIMATED = "A02", ("A03", "A05")
_INTERMEDIATE = "A01"
# The price of an excess balance, and that of an insufficient one.
_CATEGORIES: dict[str, PriceKind] = {"": "real_time", "A04": "long", "A05": "short"}
_LABELS = {
    "area": ("in_Domain.mRID", "area_Domain.mRID", "controlArea_Domain.mRID"),
    "currency": ("currency_Unit.name",),
    "contract": ("contract_MarketAgreement.type",),
    "sequence": ("classificationSequence_AttributeInstanceComponent.position",),
}


def _live_series(document: Element) -> Iterator[tuple[str, Element]]:
    check_size(document)
    for number, element in enumerate(document.findall("TimeSeries"), 1):
        if text_of(element, "cancelledTS") != "A01":
            yield f"TimeSeries {number}", element


def generation_readings(document: Element, options: ReadOptions) -> list[Series]:
    """A meter is named AREA-TYPE, or by its generating unit. What a plant draws is a meter of its own."""
    if (process := text_of(document, "process.processType")) not in ("", _REALISED):
        reason = f"its processType is {shown(process)}, a forecast or a plan: only {_REALISED} has readings"
        raise Refusal("unknown_format", reason)
    found = []
    for place, element in _live_series(document):
        with inside(place):
            unit, rows = agreed_unit(coded_unit(element, "quantity"), options.unit, "the series"), []
            for starts, point in points(element):
                if (code := text_of(point, "quality")) != _NOT_AVAILABLE:
                    mwh = to_mwh(plain_number(required(point, "quantity")), unit, starts.step)
                    quality = ESTIMATED if code in _ESTIMATED else ACTUAL
                    rows += [(start, start + starts.step, mwh, quality) for start in starts]
            found.append(_named(element, Series.of("", rows)))
    return found


def _named(element: Element, series: Series) -> Series:
    area = required(element, "inBiddingZone_Domain.mRID", "outBiddingZone_Domain.mRID")
    is_generation = bool(text_of(element, "inBiddingZone_Domain.mRID"))
    kind = text_of(element, "MktPSRType/psrType")
    plant = text_of(element, "MktPSRType/PowerSystemResources/mRID", "registeredResource.mRID")
    parts = [plant] if plant else [area, kind]
    name = checked_name("-".join(filter(None, parts if is_generation else [*parts, "consumption"])), "meter")
    labels = {"area": area, "type": kind, "direction": "generation" if is_generation else "consumption"}
    return replace(series, name=name, labels=labels, direction="export" if is_generation else "import")


def document_prices(document: Element, by_node: bool) -> list[Series]:
    """A published price is a spot price. An imbalance price is single, or has a long and a short side."""
    is_imbalance = document.tag == "Balancing_MarketDocument"
    if is_imbalance and (code := text_of(document, "type")) != "A85":
        raise Refusal("unknown_format", f"its type is {shown(code)}, and imbalance prices have A85")
    quality = ESTIMATED if text_of(document, "docStatus/value") == _INTERMEDIATE else ACTUAL
    found = []
    for place, element in _live_series(document):
        with inside(place):
            labels = {name: text_of(element, *at) or text_of(document, *at) for name, at in _LABELS.items()}
            node = checked_name(labels["area"], "area") if by_node else None
            if (unit := coded_unit(element, "price")).is_power:
                raise Refusal("unknown_unit", f"its prices are per {unit.name}, not prices of energy")
            for category in sorted({category_of(point) for point in element.iter("Point")}):
                if category not in _CATEGORIES:
                    raise Refusal("unsupported_condition", f"price category {shown(category)} is not read")
                rows = []
                for starts, point in points(element, category):
                    amount = required(point, "imbalance_Price.amount" if is_imbalance else "price.amount")
                    price = to_price(plain_number(amount), -unit.exponent)
                    rows += [(start, start + starts.step, price, quality) for start in starts]
                kind = _CATEGORIES[category] if is_imbalance else "spot"
                name = f"price at {node}" if node else "price"
                found.append(Series.of(name, rows, labels=labels, node=node, kind=kind))
    return found
