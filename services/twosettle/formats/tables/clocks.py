"""The zone that a table's times are on, and the words in which that and their meaning are told."""

from collections.abc import Sequence
from datetime import UTC, datetime, timedelta, timezone, tzinfo

from twosettle.formats.account import note, warn
from twosettle.formats.clock import ZONE_PAIR, named_zone
from twosettle.formats.faults import listed, shown
from twosettle.formats.options import ReadOptions
from twosettle.formats.stamps import DAY, Stamp, offset_in
from twosettle.formats.tables import headers
from twosettle.formats.tables.time_columns import TimeColumns

_ABBREVIATIONS = {
    "cet": 1,
    "mez": 1,
    "cest": 2,
    "eet": 2,
    "bst": 1,
    "aest": 10,
    "est": -5,
    "ept": -5,
    "pst": -8,
}


def zone_in(header: str) -> tzinfo | None:
    if pair := ZONE_PAIR.search(header):
        return named_zone(pair[0])
    if headers.says_local(header):
        return None
    if (offset := offset_in(header)) is not None:
        return timezone(timedelta(seconds=offset))
    return UTC if headers.says_utc(header) else None


def zone_of(header: str, options: ReadOptions) -> tzinfo | None:
    given = named_zone(options.timezone) if options.timezone else None
    return zone_in(header) or given


def on_other_clock(end_header: str, start_zone: tzinfo | None, options: ReadOptions) -> bool:
    """An end that names no zone is on the start's clock."""
    names_zone = headers.says_utc(end_header) or headers.says_local(end_header)
    return names_zone and str(zone_of(end_header, options)) != str(start_zone)


def _check_abbreviation(header: str, zone: tzinfo) -> None:
    """CET or EST may be meant with summer time or without, so it can only cast doubt on a zone."""
    offsets = {zone.utcoffset(datetime(2024, month, 15, tzinfo=zone)) for month in (1, 7)}
    for word in headers.words(header):
        if word in _ABBREVIATIONS and timedelta(hours=_ABBREVIATIONS[word]) not in offsets:
            warn(f"the header says {word.upper()}, and the times were read in {zone}: check --timezone")


def tell_zone(columns: TimeColumns, first: Stamp, options: ReadOptions) -> None:
    header = columns.stamp.header
    note(
        "time", f"from {listed(each.header for each in columns.sources)}, as {shown(columns.stamp.cells[0])}"
    )
    if first.offset is not None or "/" in first.zone:
        note("zone", "as written in each time")
    elif zone := zone_in(header):
        note("zone", f"{zone}, as the header says")
    elif options.timezone:
        note("zone", f"{options.timezone}, as the times themselves name none")
        _check_abbreviation(header, named_zone(options.timezone))


def tell_side(columns: TimeColumns, side: str | None, stamps: Sequence[Stamp], options: ReadOptions) -> None:
    if columns.end:
        note("stamps", "each row gives its start and its end")
    elif columns.hour or columns.period:
        note("stamps", f"a date and a count, which gives each interval's {side or 'start'}")
    elif side:
        source = (
            "--stamps or the profile" if options.stamps else columns.side_source if columns.side else "24:00"
        )
        note("stamps", f"each time is its interval's {side}, as {source} says")
    elif min(stamp.wall for stamp in stamps) % DAY == 0:
        note("stamps", "each time is taken as its interval's start, as the first is midnight")
    else:
        note("stamps", "each time is taken as its interval's start, on no evidence")
        warn("nothing shows whether times are starts or ends, so they were read as starts: see --stamps")
