"""NEM12, the interval meter file of the Australian Energy Market Operator.

A 200 record opens a channel, each 300 record is a day of it, and 400 records give parts of a day a quality.
"""

import re
from collections.abc import Iterable, Iterator
from datetime import timedelta, timezone, tzinfo
from decimal import Decimal
from functools import lru_cache

from twosettle.errors import Refusal
from twosettle.formats.account import note, warn
from twosettle.formats.clock import moment, named_zone
from twosettle.formats.faults import at_line, listed, shown
from twosettle.formats.numbers import plain_number
from twosettle.formats.options import ReadOptions
from twosettle.formats.series import Series
from twosettle.formats.stamps import DAY, read_stamp
from twosettle.formats.tables.grids import Row
from twosettle.formats.text import checked_name
from twosettle.formats.units import UNITS, Unit, agreed_unit, to_mwh

_MARKET_TIME = timezone(timedelta(hours=10))
_OUTSIDE_THE_MARKET = ("Australia/Perth", "Australia/West", "Australia/Darwin", "Australia/North")
_QUALITY = re.compile(r"([AEFNSV])(?:\d\d)?", re.IGNORECASE | re.ASCII)
_OTHER_UNIT = re.compile(r"[km]?(varh?|vah?|v|a)|pf|hz", re.IGNORECASE)


def is_nem(rows: Iterable[Row]) -> bool:
    for _, cells in rows:
        cells = [cell.strip().upper() for cell in cells]
        if cells[:2] in (["100", "NEM12"], ["100", "NEM13"]):
            return True
        # Some providers leave out the header record.
        if cells[:1] == ["200"] and len(cells) > 8 and re.fullmatch(r"[A-Z]\w", cells[4]):
            return True
    return False


def _clock(options: ReadOptions) -> tzinfo:
    """The format has no summer time, and one clock from Adelaide to Brisbane."""
    zone = named_zone(options.timezone) if options.timezone else _MARKET_TIME
    return (
        _MARKET_TIME if str(zone).startswith("Australia/") and str(zone) not in _OUTSIDE_THE_MARKET else zone
    )


@lru_cache(maxsize=2**14)
def _mwh(cell: str, unit: Unit, seconds: int) -> Decimal | None:
    return to_mwh(plain_number(cell), unit, seconds) if cell else None


class _Channel:
    def __init__(self, cells: list[str], options: ReadOptions) -> None:
        if len(cells) < 9 or not cells[1] or not cells[4]:
            raise Refusal(
                "broken_nem12", "a 200 record needs an NMI, a suffix, a unit and an interval length"
            )
        nmi, suffix, unit, minutes = cells[1], cells[4].upper(), cells[7], cells[8]
        if not re.fullmatch(r"0?[1-9]\d{0,2}", minutes, re.ASCII) or 1440 % int(minutes):
            raise Refusal("broken_nem12", f"{shown(minutes)} is not an interval length in minutes")
        self.seconds = int(minutes) * 60
        self.series = Series(checked_name(f"{nmi}-{suffix}", "meter"), {"nmi": nmi, "suffix": suffix})
        self.unit = None
        # With no unit, only the suffix shows whether the channel is active energy, as A to F are.
        if unit.lower() in UNITS or (not unit and suffix[0] in "ABCDEF"):
            self.unit = agreed_unit(UNITS.get(unit.lower()), options.unit, f"channel {shown(suffix)}")
        elif unit and not _OTHER_UNIT.fullmatch(unit):
            raise Refusal("unknown_unit", f"{shown(unit)} is not a unit that NEM12 has")


class _Day:
    def __init__(self, line: int, cells: list[str], channel: _Channel, zone: tzinfo) -> None:
        self.line, self.channel = line, channel
        wanted = DAY // channel.seconds
        count = next((index for index, cell in enumerate(cells[2:]) if cell[:1].isalpha()), None)
        if count is None or not (flag := _QUALITY.fullmatch(cells[count + 2])):
            found = "" if count is None else f", but {shown(cells[count + 2])}"
            raise Refusal("broken_nem12", f"the day's values are not followed by a quality flag{found}")
        if count != wanted:
            reason = f"the 200 record says {channel.seconds // 60} minutes, or {wanted} values a day"
            raise Refusal("broken_nem12", f"{reason}, and this day has {count}")
        if not re.fullmatch(r"\d{8}", cells[1]):
            raise Refusal("not_a_time", f"{shown(cells[1])} is not a date as YYYYMMDD")
        wall = read_stamp(cells[1]).wall
        noon = moment(wall + DAY // 2).replace(tzinfo=zone)
        self.start = wall - int(
            ((noon.utcoffset() or timedelta()) - (noon.dst() or timedelta())).total_seconds()
        )
        unit = channel.unit
        self.values = [_mwh(cell, unit, channel.seconds) for cell in cells[2 : count + 2]] if unit else []
        self.flags = [flag[1].upper()] * count

    def mark(self, cells: list[str]) -> None:
        first, last, method = [*cells[1:4], "", "", ""][:3]
        flag = _QUALITY.fullmatch(method)
        numbered = all(re.fullmatch(r"\d{1,4}", cell, re.ASCII) for cell in (first, last))
        if not flag or not numbered or not 1 <= int(first) <= int(last) <= len(self.flags):
            raise Refusal(
                "broken_nem12", f"a 400 record needs intervals from 1 to {len(self.flags)} and a flag"
            )
        part, quality = slice(int(first) - 1, int(last)), flag[1].upper()
        if not set(self.flags[part]) <= {"V", quality}:
            raise Refusal("broken_nem12", f"intervals {first} to {last} are given two qualities")
        self.flags[part] = [quality] * len(self.flags[part])

    def close(self) -> None:
        if "V" in self.flags:
            reason = (
                f"the day's quality varies, and no 400 record covers interval {self.flags.index('V') + 1}"
            )
            raise at_line(self.line, "broken_nem12", reason)
        seconds = self.channel.seconds
        for index, (value, flag) in enumerate(zip(self.values, self.flags, strict=False)):
            if flag != "N":
                start = self.start + index * seconds
                self.channel.series.add(self.line, start, start + seconds, value, flag != "A")


def nem12_readings(rows: Iterator[Row], options: ReadOptions) -> list[Series]:
    """A series for each channel of active energy, named NMI-SUFFIX."""
    zone, channels = _clock(options), list[_Channel]()
    day: _Day | None = None
    record, line = "", 0
    for line, written in rows:
        cells = [cell.strip().strip("\ufeff\x1a") for cell in written]
        is_title = not record and not any(cell.isdigit() for cell in cells[:1])
        if not any(cells) or is_title or cells == ["```"]:
            continue
        previous, record = record, cells[0]
        if day and record != "400":
            day.close()
            day = None
        try:
            if record == "200":
                channels.append(_Channel(cells, options))
            elif record == "300" and previous not in ("", "100", "900") and channels:
                day = _Day(line, cells, channels[-1], zone)
            elif record == "400" and day:
                day.mark(cells)
            elif record == "100" and [cell.upper() for cell in cells[1:2]] == ["NEM13"]:
                raise Refusal("unknown_format", "this is NEM13, which has register totals: ask for NEM12")
            elif record not in ("100", "500", "900"):
                raise Refusal("broken_nem12", f"a record of type {shown(record)} cannot stand here")
        except Refusal as refusal:
            if not options.allow_truncated or any(any(row.cells) for row in rows):
                raise at_line(line, refusal.code, refusal.reason) from None
            warn(f"the last line, {line}, was left out: {refusal.reason}")
    if record != "900":
        reason = "the file ends with no 900 record, so it may have been cut short"
        if not options.allow_truncated:
            raise at_line(
                line, "broken_nem12", f"{reason}: --allow-truncated reads the whole days that it has"
            )
        warn(reason)
        if day and "V" not in day.flags:
            day.close()
    note("zone", f"{zone}, with no summer time")
    if others := [channel.series.name for channel in channels if not channel.unit]:
        note("left out", f"{listed(others)}, which are not active energy")
    return [channel.series for channel in channels if channel.unit]
