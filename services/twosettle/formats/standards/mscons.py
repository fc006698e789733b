"""Reads MSCONS, the EDIFACT message in which Germany and its neighbours send meter data.

LOC names a place, PIA one of its channels by OBIS code, and each QTY is followed by the DTMs that date it.
"""

import re
import warnings
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from decimal import Decimal

from twosettle.errors import Refusal
from twosettle.formats.account import note, warn
from twosettle.formats.clock import read_instant
from twosettle.formats.faults import inside, shown
from twosettle.formats.numbers import plain_number
from twosettle.formats.options import Direction, ReadOptions
from twosettle.formats.questions import ask_if_truncated, ask_whether
from twosettle.formats.series import ACTUAL, ESTIMATED, SUBSTITUTE, Series, check_lengths
from twosettle.formats.standards.iec_periods import CODED_UNITS
from twosettle.formats.text import checked_name
from twosettle.formats.units import UNITS, agreed_unit, to_mwh

# True values and sums; a final substitute; then proposals and provisional values. All are in the German
# guide but 46 and 136, seen in public samples, and 99, which is unconfirmed.
_QUALITIES = (
    dict.fromkeys(("220", "46", "79", "136"), ACTUAL)
    | {"67": SUBSTITUTE}
    | dict.fromkeys(("99", "201", "Z18"), ESTIMATED)
)
_UNUSABLE = ("20", "Z30")
_DIRECTIONS: dict[str, Direction] = {"1": "import", "2": "export"}
_START, _END, _READ_AT = "163", "164", ("7", "9")
_OBIS = re.compile(r"(\d+)-\w+:(\d+)\.(\d+)\.\w+.*")
# In an OBIS code A-B:C.D.E, A is 1 for electricity, C is 1 or 2 for energy drawn or fed in, and D the kind.
_BY_INTERVAL, _MEAN_POWER, _REGISTER = ("9", "29"), "5", "8"


@dataclass
class _Quantity:
    place: str
    channel: str
    parts: list[str]
    times: dict[str, str] = field(default_factory=dict)


def is_edifact(text: str) -> bool:
    return bool(re.match(r"\s*(UNA.{6}\s*UNB|UN[BH]\+)", text[:200]))


def _parts(element: str | Iterable[str] | None) -> list[str]:
    return [element] if isinstance(element, str) else list(element or [""])


def _segments(text: str) -> list[tuple[str, list[list[str]]]]:
    from pydifact.parser import Parser  # Slow to import, and most files do not need it.

    try:
        with warnings.catch_warnings(action="ignore"):
            return [(each.tag, list(map(_parts, each.elements))) for each in Parser().parse(text)]
    except Exception as error:  # pydifact raises nearly anything for a damaged file.
        raise Refusal("broken_edifact", f"this is not sound EDIFACT: {shown(str(error))}") from None


def _check_envelope(segments: list[tuple[str, list[list[str]]]], options: ReadOptions) -> None:
    """Refuses a test, a cancellation, and an interchange that does not end or count as it says."""
    opened, faults = None, []
    for number, (tag, elements) in enumerate(segments):
        cells = [each[0] for each in elements] + [""] * 11
        if tag == "UNB" and cells[10] == "1":
            raise Refusal("unsupported_condition", "its UNB marks it as a test, so its values are not real")
        if tag == "BGM" and cells[2] == "1":
            raise Refusal("unsupported_condition", "the message cancels an earlier one, and has no readings")
        if tag == "UNH":
            if opened is not None:
                raise Refusal("broken_edifact", "a message has no UNT")
            if cells[1] != "MSCONS":
                raise Refusal("broken_edifact", f"it is {shown(cells[1])}, and not MSCONS")
            opened = number
        elif tag == "UNT" and opened is not None:
            if cells[0].lstrip("0") != str(count := number - opened + 1):
                faults.append(f"a message has {count} segments, and its UNT counts {shown(cells[0])}")
            opened = None
    tags = {tag for tag, _ in segments}
    if opened is not None or ("UNB" in tags and "UNZ" not in tags):
        faults.append(f"it ends with no {'UNZ' if opened is None else 'UNT'}")
    if faults and not options.allow_truncated:
        raise ask_if_truncated("broken_edifact", faults[0])


def _quantities(segments: list[tuple[str, list[list[str]]]]) -> Iterator[_Quantity]:
    place, channel, last = "", "", None
    place_times: dict[str, str] = {}
    for tag, elements in segments:
        first, second, third = ([*each, "", ""] for each in [*elements, [], [], []][:3])
        if last and tag in ("QTY", "LIN", "LOC", "NAD", "UNT", "UNH"):
            yield last
            last = None
        if tag == "UNH":
            place, channel = "", ""
        elif tag == "LOC":
            place, channel, place_times = second[0] or "".join(second[3:4]) or third[0], "", {}
        elif tag in ("LIN", "PIA"):
            channel = second[0] if tag == "PIA" else ""
        elif tag == "QTY":
            last = _Quantity(place, channel, first, {k: v for k, v in place_times.items() if k in _READ_AT})
        elif tag == "DTM":
            (last.times if last else place_times)[first[0]] = first[1]


def _kind(quantity: _Quantity, options: ReadOptions) -> str | None:
    """Returns the D of the channel's code, or None if it is not what is being read."""
    if not (code := _OBIS.fullmatch(quantity.channel)):
        return "" if quantity.parts[2] in ("", *CODED_UNITS) and not options.is_register else None
    kinds = (_REGISTER,) if options.is_register else (*_BY_INTERVAL, _MEAN_POWER)
    return code[3] if code[1] == "1" and code[2] in _DIRECTIONS and code[3] in kinds else None


def _reading(quantity: _Quantity, kind: str, options: ReadOptions) -> tuple[int, int, Decimal, int]:
    (status, number, code), times = quantity.parts[:3], quantity.times
    if status not in _QUALITIES:
        raise Refusal("unknown_quality", f"its qualifier {shown(status)} is not that of a measured value")
    if code and code not in CODED_UNITS:
        raise Refusal("unknown_unit", f"the unit {shown(code)} is none of {', '.join(CODED_UNITS)}")
    usual = None if options.unit or not kind else UNITS["kw" if kind == _MEAN_POWER else "kwh"]
    unit = agreed_unit(CODED_UNITS.get(code) or usual, options.unit, "the value")
    note("unit", f"{unit.name}, as {'each QTY' if code else 'the OBIS code' if usual else '--unit'} says")
    if kind == _REGISTER and (read_at := next(filter(None, map(times.get, (*_READ_AT, _START))), None)):
        end = 1 + (start := read_instant(read_at, options.timezone))
    elif _START in times and _END in times:
        start = read_instant(times[_START], options.timezone)
        end = read_instant(times[_END], options.timezone, is_end=True)
    else:
        raise Refusal("missing_field", "it is not followed by a DTM+163 and a DTM+164, its start and end")
    return start, end, to_mwh(plain_number(number.replace(",", ".")), unit, end - start), _QUALITIES[status]


def mscons_readings(text: str, options: ReadOptions) -> list[Series]:
    """Returns a series for each channel of active energy, named by its place and its OBIS code."""
    note("format", "MSCONS")
    # Some senders break the text into lines of one length, wherever that falls.
    segments = _segments("".join(map(str.strip, text.splitlines())))
    _check_envelope(segments, options)
    channels: dict[tuple[str, str], list[tuple[int, int, Decimal, int]]] = {}
    wanted = "a register of active energy" if options.is_register else "active energy by interval"
    for number, quantity in enumerate(_quantities(segments), 1):
        if (kind := _kind(quantity, options)) is None:
            warn(f"{shown(quantity.channel)} of {shown(quantity.place)} is left out: it is not {wanted}")
        elif quantity.parts[0] not in _UNUSABLE:
            with inside(f"QTY {number}"):
                rows = channels.setdefault((quantity.place, quantity.channel), [])
                rows.append(_reading(quantity, kind, options))
    if not channels:
        other = options.model_copy(update={"is_register": not options.is_register})
        if all(_kind(quantity, other) is None for quantity in _quantities(segments)):
            raise Refusal("no_rows", f"no channel is {wanted}")
        raise ask_whether("no_rows", f"no channel is {wanted}", "Read the rest?", register=other.is_register)
    found = []
    for (place, channel), rows in channels.items():
        code = _OBIS.fullmatch(channel)
        series = Series.of(
            checked_name("-".join(filter(None, (checked_name(place, "LOC"), channel))), "meter"),
            rows,
            labels={"location": place, "obis": channel},
            direction=_DIRECTIONS[code[2]] if code else None,
            written_as="totals" if options.is_register else None,
        )
        check_lengths(series.starts, series.ends)
        found.append(series)
    return found
