"""Generation and price documents of the ENTSO-E Transparency Platform."""

from collections.abc import Iterator
from xml.etree.ElementTree import Element

from twosettle.errors import Refusal
from twosettle.formats.faults import inside, shown
from twosettle.formats.numbers import plain_number
from twosettle.formats.options import ReadOptions
from twosettle.formats.series import Series
from twosettle.formats.standards.iec_periods import check_size, coded_unit, points
from twosettle.formats.standards.xml import required, text_of
from twosettle.formats.text import checked_name
from twosettle.formats.units import agreed_unit, to_mwh, to_price

_REALISED = "A16"
# Not available, estimated and incomplete, in the standard's list of qualities.
_NOT_AVAILABLE, _ESTIMATED = "A02", ("A03", "A05")
_PRICE_LABELS = {
    "area": ("in_Domain.mRID", "area_Domain.mRID"),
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
            series = _named(element)
            unit = agreed_unit(coded_unit(element, "quantity"), options.unit, "the series")
            for starts, point in points(element):
                if (quality := text_of(point, "quality")) != _NOT_AVAILABLE:
                    mwh = to_mwh(plain_number(required(point, "quantity")), unit, starts.step)
                    for start in starts:
                        series.add(0, start, start + starts.step, mwh, quality in _ESTIMATED)
            found.append(series)
    return found


def _named(element: Element) -> Series:
    area = required(element, "inBiddingZone_Domain.mRID", "outBiddingZone_Domain.mRID")
    direction = "generation" if text_of(element, "inBiddingZone_Domain.mRID") else "consumption"
    kind = text_of(element, "MktPSRType/psrType")
    plant = text_of(element, "MktPSRType/PowerSystemResources/mRID", "registeredResource.mRID")
    parts = [plant] if plant else [area, kind]
    name = "-".join(filter(None, [*parts, direction if direction == "consumption" else ""]))
    return Series(checked_name(name, "meter"), {"area": area, "type": kind, "direction": direction})


def document_prices(document: Element, by_node: bool) -> list[Series]:
    found = []
    for place, element in _live_series(document):
        with inside(place):
            series = Series(
                "price", {label: text_of(element, *paths) for label, paths in _PRICE_LABELS.items()}
            )
            if by_node:
                series.node = checked_name(series.labels["area"], "area")
                series.name = f"price at {series.node}"
            if (unit := coded_unit(element, "price")).is_power:
                raise Refusal("unknown_unit", f"its prices are per {unit.name}, not prices of energy")
            for starts, point in points(element):
                price = to_price(plain_number(required(point, "price.amount")), -unit.exponent)
                for start in starts:
                    series.add(0, start, start + starts.step, price)
            found.append(series)
    return found
