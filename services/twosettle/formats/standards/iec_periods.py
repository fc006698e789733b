"""Reads the periods and points that all IEC 62325 documents share."""

from collections.abc import Iterator
from xml.etree.ElementTree import Element

from twosettle.errors import Refusal
from twosettle.formats.faults import shown
from twosettle.formats.series import check_lengths
from twosettle.formats.standards.xml import required, text_of, whole_number
from twosettle.formats.times import read_duration, read_stamp
from twosettle.formats.units import UNITS, Unit

# Curve A03 lets a few bytes stand for any number of intervals.
MAX_INTERVALS = 2_000_000

CODED_UNITS = {"MAW": UNITS["mw"], "KWT": UNITS["kw"]} | {
    code: UNITS[code.lower()] for code in ("MWH", "KWH", "GWH")
}


def coded_unit(element: Element, *names: str) -> Unit:
    """Returns the unit of `quantity`, say, under either spelling that the standard has had."""
    paths = (f"{name}_{tag}_Unit.name" for name in names for tag in ("Measure", "Measurement"))
    code = required(element, *paths)
    if code.upper() not in CODED_UNITS:
        raise Refusal("unknown_unit", f"the unit {shown(code)} is none of {', '.join(CODED_UNITS)}")
    return CODED_UNITS[code.upper()]


def _instant(period: Element, path: str) -> int:
    wall, offset = read_stamp(text := required(period, path))
    if offset is None:
        raise Refusal("missing_timezone", f"{shown(text)} has no Z or offset, which the standard requires")
    return wall - offset


def _steps(period: Element) -> tuple[int, int, int]:
    """Returns the start, the seconds in an interval, and the number of intervals."""
    start, end = _instant(period, "timeInterval/start"), _instant(period, "timeInterval/end")
    resolution = required(period, "resolution")
    if (seconds := read_duration(resolution)) is None:
        raise Refusal("invalid_interval", f"the resolution {shown(resolution)} is not in minutes or hours")
    check_lengths(start, start + seconds)
    if end <= start or (end - start) % seconds:
        raise Refusal("invalid_interval", f"a Period is not a whole number of intervals of {resolution}")
    return start, seconds, (end - start) // seconds


def check_size(document: Element) -> None:
    if sum(_steps(period)[2] for period in document.iter("Period")) > MAX_INTERVALS:
        raise Refusal("too_large", f"it covers more than {MAX_INTERVALS:,} intervals: send it in parts")


def category_of(point: Element) -> str:
    return text_of(point, "imbalance_Price.category")


def points(series: Element, category: str = "") -> Iterator[tuple[range, Element]]:
    """Yields each point of a category with the starts of its intervals. The range's step is their length."""
    curve = text_of(series, "curveType") or "A01"
    if curve not in ("A01", "A03"):
        raise Refusal("unsupported_condition", f"curveType {shown(curve)} is not read, only A01 and A03")
    for period in series.findall("Period"):
        start, seconds, count = _steps(period)
        by_position: dict[int, Element] = {}
        for point in (each for each in period.findall("Point") if category_of(each) == category):
            position = whole_number(required(point, "position"), "position")
            if not 1 <= position <= count or by_position.setdefault(position, point) is not point:
                raise Refusal("broken_xml", f"position {position} is given twice, or is not 1 to {count}")
        positions = sorted(by_position)
        for position, following in zip(positions, [*positions[1:], count + 1], strict=False):
            last = following - 1 if curve == "A03" else position
            starts = range(start + (position - 1) * seconds, start + last * seconds, seconds)
            yield starts, by_position[position]
