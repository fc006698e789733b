"""Reads Green Button (NAESB ESPI), an Atom feed whose links tie interval blocks to their unit and meter."""

from typing import NamedTuple
from xml.etree.ElementTree import Element

from twosettle.errors import Refusal
from twosettle.formats.account import warn
from twosettle.formats.faults import inside, shown
from twosettle.formats.numbers import EXACT, plain_number
from twosettle.formats.options import Direction, ReadOptions
from twosettle.formats.series import ACTUAL, ESTIMATED, Series, check_lengths
from twosettle.formats.standards.xml import required, text_of, whole_number
from twosettle.formats.text import checked_name
from twosettle.formats.times import DAY, HOUR
from twosettle.formats.units import UNITS, agreed_unit, to_mwh

_UNITS = {"72": UNITS["wh"], "38": UNITS["w"]}
_ELECTRICITY = ("", "0", "1", "2", "26")
_FLOWS = {"": "forward", "0": "forward", "1": "forward", "4": "net", "19": "reverse"}
# Forward is what the customer draws, so the standard's net is forward less reverse.
_DIRECTIONS: dict[str, Direction] = {"1": "import", "4": "net", "19": "export"}
# Valid, raw, validated, verified and revenue quality. The rest are edited, estimated or in doubt.
_MEASURED = {"0", "14", "17", "18", "19"}
_LAST_START = 229 * 365 * DAY


class _Entry(NamedTuple):
    address: str
    parent: str
    related: frozenset[str]
    content: list[Element]


def _entries(feed: Element) -> dict[str, list[_Entry]]:
    kinds: dict[str, list[_Entry]] = {}
    for entry in feed.findall("entry"):
        links = [(one.get("rel"), one.get("href", "").strip().rstrip("/")) for one in entry.findall("link")]
        address = dict(links).get("self", "")
        parent = dict(links).get("up") or address.rpartition("/")[0]
        related = frozenset(target for relation, target in links if relation == "related")
        for kind in ("UsagePoint", "MeterReading", "ReadingType", "IntervalBlock"):
            if content := entry.findall(f"content/{kind}"):
                kinds.setdefault(kind, []).append(_Entry(address, parent, related, content))
    return kinds


class _Links:
    """The entries of one kind, found from their neighbours. Where there is one, no link is needed."""

    def __init__(self, kind: str, entries: list[_Entry]) -> None:
        self.kind, self.entries = kind, entries
        self.by_link = {link: entry for entry in entries for link in entry.related}
        self.by_address = {entry.address: entry for entry in entries if entry.address}

    def above(self, child: _Entry) -> _Entry:
        owner = child.address.rpartition(f"/{self.kind}/")
        by_path = self.by_address.get(owner[0] + owner[1] + owner[2].partition("/")[0])
        return by_path or self.by_link.get(child.parent) or self.by_link.get(child.address) or self._only()

    def named_by(self, entry: _Entry) -> _Entry:
        found = [self.by_address[link] for link in entry.related if link in self.by_address]
        return found[0] if len(found) == 1 else self._only()

    def _only(self) -> _Entry:
        if len(self.entries) != 1:
            raise Refusal("broken_xml", f"the feed's links do not show which {self.kind} this belongs to")
        return self.entries[0]


def green_button_readings(feed: Element, options: ReadOptions) -> list[Series]:
    """Reads electricity only. A meter is named by its usage point, and by any flow but forward."""
    kinds = _entries(feed)
    points, readings, types = (
        _Links(kind, kinds.get(kind, [])) for kind in ("UsagePoint", "MeterReading", "ReadingType")
    )
    found: list[Series] = []
    powers: list[Series] = []
    owners: dict[str, str] = {}
    for number, block in enumerate(kinds.get("IntervalBlock", []), 1):
        with inside(f"IntervalBlock {number}"):
            reading = readings.above(block) if readings.entries else block
            point, kind = points.above(reading), types.named_by(reading).content[0]
            if text_of(point.content[0], "ServiceCategory/kind") not in ("", "0"):
                continue
            if text_of(kind, "commodity") not in _ELECTRICITY or text_of(kind, "uom") not in ("", *_UNITS):
                continue
            if (flow := text_of(kind, "flowDirection")) not in _FLOWS:
                warn(f"the flowDirection {shown(flow)} is not forward, reverse or net, and was left out")
                continue
            # A running total or a peak is not the energy of an interval.
            is_total = text_of(kind, "accumulationBehaviour") not in ("", "0", "4")
            if is_total or text_of(kind, "dataQualifier") not in ("", "0", "2", "12", "26"):
                continue
            series = _series(point, block, kind, options)
            if owners.setdefault(series.name, point.address) != point.address:
                reason = f"two usage points are both {shown(series.name)}: send each customer's feed alone"
                raise Refusal("mixed_series", reason)
            (powers if text_of(kind, "uom") == "38" else found).append(series)
    # Beside a meter's energy, its power is the peak that a tariff charges for.
    with_energy = {series.name for series in found}
    for series in powers:
        if series.name in with_energy or (len(series) and series.ends[0] - series.starts[0] > HOUR):
            warn(f"the demand of {shown(series.name)} is a peak of power, and was left out")
        else:
            found.append(series)
    if not found:
        reason = "the feed has no electricity by interval: totals, peaks and other goods are not read"
        raise Refusal("no_rows", reason)
    return found


def _series(point: _Entry, block: _Entry, kind: Element, options: ReadOptions) -> Series:
    unit = agreed_unit(_UNITS.get(text_of(kind, "uom")), options.unit, "the ReadingType")
    exponent = whole_number(text_of(kind, "powerOfTenMultiplier") or "0", "powerOfTenMultiplier")
    if abs(exponent) > 12:
        raise Refusal("too_large", f"the powerOfTenMultiplier {exponent} is not from -12 to 12")
    usual_length, usual_quality = text_of(kind, "intervalLength"), text_of(kind, "defaultQuality") or "0"
    flow, rows = text_of(kind, "flowDirection"), []
    for reading in (each for content in block.content for each in content.findall("IntervalReading")):
        start = whole_number(required(reading, "timePeriod/start"), "start")
        seconds = whole_number(text_of(reading, "timePeriod/duration") or usual_length, "duration")
        if not (0 <= start < _LAST_START and 0 < seconds < _LAST_START):
            raise Refusal("not_a_time", f"start {start} and duration {seconds} are not seconds from 1970")
        if value := text_of(reading, "value"):
            qualities = {(each.text or "").strip() for each in reading.findall("ReadingQuality/quality")}
            mwh = to_mwh(plain_number(value).scaleb(exponent, EXACT), unit, seconds)
            quality = ACTUAL if (qualities or {usual_quality}) <= _MEASURED else ESTIMATED
            rows.append((start, start + seconds, EXACT.minus(mwh) if _FLOWS[flow] == "net" else mwh, quality))
    name = f"UsagePoint-{point.address.rpartition('/')[2]}".removesuffix("-")
    name = checked_name(name if _FLOWS[flow] == "forward" else f"{name}-{_FLOWS[flow]}", "meter")
    series = Series.of(name, rows, labels={"direction": _FLOWS[flow]}, direction=_DIRECTIONS.get(flow))
    check_lengths(series.starts, series.ends)
    return series
