"""MSCONS, the EDIFACT message in which Germany and its neighbours send meter data.

LOC names a place, PIA one of its channels by OBIS code, and each QTY is followed by the DTMs that date it.
"""

import re
import warnings
from collections.abc import Iterator
from dataclasses import dataclass, field
from datetime import tzinfo

from twosettle.errors import Refusal
from twosettle.formats.account import note, warn
from twosettle.formats.clock import choices, named_zone
from twosettle.formats.faults import inside, shown
from twosettle.formats.numbers import plain_number
from twosettle.formats.options import ReadOptions
from twosettle.formats.series import Series, check_length
from twosettle.formats.stamps import read_stamp
from twosettle.formats.standards.iec_periods import CODED_UNITS
from twosettle.formats.text import checked_name, encoding_of
from twosettle.formats.units import UNITS, agreed_unit, to_mwh

# True values and sums; then substitutes, proposals and provisional values; then unusable and missing ones.
# All are in the German guide but 46 and 136, seen in public samples, and 99, which is unconfirmed.
_ACTUAL, _ESTIMATED, _UNUSABLE = ("220", "46", "79", "136"), ("67", "99", "201", "Z18"), ("20", "Z30")
_START, _END, _READ_AT = "163", "164", ("7", "9")
_OBIS = re.compile(r"(\d+)-\w+:(\d+)\.(\d+)\.\w+.*")
# In an OBIS code A-B:C.D.E, A is 1 for electricity, C is 1 or 2 for active energy in or out, and D the kind.
_BY_INTERVAL, _MEAN_POWER, _REGISTER = ("9", "29"), "5", "8"


@dataclass
class _Quantity:
    place: str
    channel: str
    parts: list[str]
    times: dict[str, str] = field(default_factory=dict)


def is_edifact(data: bytes) -> bool:
    return bool(
        re.match(
            rb"(\xef\xbb\xbf|\xff\xfe|\xfe\xff)?\s*(UNA.{6}\s*UNB|UN[BH]\+)", data[:200].replace(b"\0", b"")
        )
    )


def _segments(text: str) -> list[tuple[str, list[list[str]]]]:
    from pydifact.parser import Parser  # Slow to import, and most files do not need it.

    try:
        with warnings.catch_warnings(action="ignore"):
            return [
                (
                    each.tag,
                    [[part] if isinstance(part, str) else list(part or [""]) for part in each.elements],
                )
                for each in Parser().parse(text)
            ]
    except Exception as error:  # pydifact raises nearly anything for a damaged file.
        raise Refusal("broken_edifact", f"this is not sound EDIFACT: {shown(str(error))}") from None


def _quantities(text: str, options: ReadOptions) -> Iterator[_Quantity]:
    place, channel, last, is_open = "", "", None, False
    place_times: dict[str, str] = {}
    for tag, elements in _segments(text):
        first, second, third = ([*each, "", ""] for each in [*elements, [], [], []][:3])
        if last and tag in ("QTY", "LIN", "LOC", "NAD", "UNT", "UNH"):
            yield last
            last = None
        if tag == "UNH":
            if second[0] != "MSCONS" or is_open:
                fault = "a message has no UNT" if is_open else f"it is {shown(second[0])}, and not MSCONS"
                raise Refusal("broken_edifact", fault)
            place, channel, is_open = "", "", True
        elif tag == "UNT":
            is_open = False
        elif tag == "BGM" and third[0] == "1":
            raise Refusal("unsupported_condition", "the message cancels an earlier one, and has no readings")
        elif tag == "LOC":
            place, channel, place_times = second[0] or "".join(second[3:4]) or third[0], "", {}
        elif tag in ("LIN", "PIA"):
            channel = second[0] if tag == "PIA" else ""
        elif tag == "QTY":
            last = _Quantity(place, channel, first, {k: v for k, v in place_times.items() if k in _READ_AT})
        elif tag == "DTM":
            (last.times if last else place_times)[first[0]] = first[1]
    if is_open and not options.allow_truncated:
        reason = "it ends with no UNT, so it may have been cut short: --allow-truncated reads what is there"
        raise Refusal("broken_edifact", reason)


def _instant(text: str, zone: tzinfo | None, is_end: bool) -> int:
    found = choices(read_stamp(text), zone, is_end)
    if len(found) != 1:
        raise Refusal(
            "ambiguous_hour", f"{shown(text)} is skipped or repeated as the clocks change, and has no offset"
        )
    return found[0]


def _kind(quantity: _Quantity, options: ReadOptions) -> str | None:
    """The D of the channel's code, or None if it is not what is being read."""
    if not (code := _OBIS.fullmatch(quantity.channel)):
        return "" if quantity.parts[2] in ("", *CODED_UNITS) and not options.is_register else None
    kinds = (_REGISTER,) if options.is_register else (*_BY_INTERVAL, _MEAN_POWER)
    return code[3] if code[1] == "1" and code[2] in ("1", "2") and code[3] in kinds else None


def _add(series: Series, quantity: _Quantity, kind: str, options: ReadOptions) -> None:
    (status, number, code), times = quantity.parts[:3], quantity.times
    if status not in _ACTUAL + _ESTIMATED:
        raise Refusal("unknown_quality", f"its qualifier {shown(status)} is not that of a measured value")
    if code and code not in CODED_UNITS:
        raise Refusal("unknown_unit", f"the unit {shown(code)} is none of {', '.join(CODED_UNITS)}")
    usual = None if options.unit or not kind else UNITS["kw" if kind == _MEAN_POWER else "kwh"]
    unit = agreed_unit(CODED_UNITS.get(code) or usual, options.unit, "the value")
    note("unit", f"{unit.name}, as {'each QTY' if code else 'the OBIS code' if usual else '--unit'} says")
    zone = named_zone(options.timezone) if options.timezone else None
    if kind == _REGISTER and (read_at := next(filter(None, map(times.get, (*_READ_AT, _START))), None)):
        end = 1 + (start := _instant(read_at, zone, False))
    elif _START in times and _END in times:
        start, end = _instant(times[_START], zone, False), _instant(times[_END], zone, True)
    else:
        raise Refusal("missing_field", "it is not followed by a DTM+163 and a DTM+164, its start and end")
    check_length(start, end)
    mwh = to_mwh(plain_number(number.replace(",", ".")), unit, end - start)
    series.add(0, start, end, mwh, status in _ESTIMATED)


def mscons_readings(data: bytes, options: ReadOptions) -> list[Series]:
    """A series for each channel of active energy, named by its place and its OBIS code."""
    text = data.decode(encoding_of(data, options.encoding)).strip()
    found: dict[tuple[str, str], Series] = {}
    # Some senders break the text into lines of one length, wherever that falls.
    for number, quantity in enumerate(_quantities("".join(map(str.strip, text.splitlines())), options), 1):
        place, channel = quantity.place, quantity.channel
        if (kind := _kind(quantity, options)) is None:
            wanted = "a register of active energy" if options.is_register else "active energy by interval"
            warn(f"channel {shown(channel)} of {shown(place)} is not {wanted}, and was left out")
        elif quantity.parts[0] not in _UNUSABLE:
            with inside(f"QTY {number}"):
                if (place, channel) not in found:
                    name = checked_name(
                        "-".join(filter(None, (checked_name(place, "LOC"), channel))), "meter"
                    )
                    found[place, channel] = Series(name, {"location": place, "obis": channel})
                    found[place, channel].written_as = "energy" if options.is_register else None
                _add(found[place, channel], quantity, kind, options)
    if not found:
        raise Refusal(
            "no_rows", "it has no active energy by interval: --register reads a meter's running totals"
        )
    return list(found.values())
