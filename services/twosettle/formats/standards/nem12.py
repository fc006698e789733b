"""Reads NEM12, the interval meter file of the Australian Energy Market Operator.

A 200 record opens a channel, each 300 record is a day of it, and 400 records give parts of a day a quality.
"""

import re
from dataclasses import replace
from datetime import timedelta, timezone, tzinfo
from functools import lru_cache
from itertools import islice

import numpy as np

from twosettle.errors import Refusal
from twosettle.formats.account import note, warn
from twosettle.formats.clock import moment, named_zone
from twosettle.formats.faults import at_line, inside, listed, shown
from twosettle.formats.numbers import amount_of, plain_number
from twosettle.formats.options import Direction, ReadOptions
from twosettle.formats.questions import ask_if_truncated
from twosettle.formats.series import ACTUAL, ESTIMATED, MISSING, SUBSTITUTE, Series
from twosettle.formats.sheets.sheet import Sheet
from twosettle.formats.text import checked_name
from twosettle.formats.times import DAY, read_stamp
from twosettle.formats.units import UNITS, Unit, agreed_unit, to_mwh

_MARKET_TIME = timezone(timedelta(hours=10))
_OUTSIDE_THE_MARKET = ("Australia/Perth", "Australia/West", "Australia/Darwin", "Australia/North")
_FLAG = re.compile(r"([AEFNSV])(?:\d\d)?", re.IGNORECASE | re.ASCII)
_QUALITIES = {"A": ACTUAL, "E": ESTIMATED, "S": ESTIMATED, "F": SUBSTITUTE, "N": MISSING}
_OTHER_UNIT = re.compile(r"[km]?(varh?|vah?|v|a)|pf|hz", re.IGNORECASE)
# By a suffix's letter. B is the main meter of energy fed in, C its check meter and A their average, and
# E, F and D are the same for energy drawn. N is E less B.
_SUFFIXES: dict[str, Direction] = {"ABC": "export", "DEF": "import", "N": "net"}
_DIRECTIONS = {letter: direction for letters, direction in _SUFFIXES.items() for letter in letters}


def is_nem(sheet: Sheet) -> bool:
    for _, cells in islice(sheet.rows(), 10):
        if cells[0] == "100" and "".join(cells[1:2]).upper() in ("NEM12", "NEM13"):
            return True
        # Some providers leave out the header record.
        if cells[0] == "200" and len(cells) > 8 and re.fullmatch(r"[A-Za-z]\w", cells[4]):
            return True
    return False


def _broken(reason: str) -> Refusal:
    return Refusal("broken_nem12", reason)


def _clock(options: ReadOptions) -> tzinfo:
    """The format has no summer time, and one clock from Adelaide to Brisbane."""
    zone = named_zone(options.timezone) if options.timezone else _MARKET_TIME
    is_in_market = str(zone).startswith("Australia/") and str(zone) not in _OUTSIDE_THE_MARKET
    return _MARKET_TIME if is_in_market else zone


@lru_cache(maxsize=2**14)
def _amount(cell: str, unit: Unit, seconds: int) -> int:
    return amount_of(to_mwh(plain_number(cell), unit, seconds)) if cell else 0


class _Channel:
    def __init__(self, cells: list[str], options: ReadOptions) -> None:
        if len(cells) < 9 or not cells[1] or not cells[4]:
            raise _broken("a 200 record needs an NMI, a suffix, a unit and an interval length")
        nmi, suffix, unit, minutes = cells[1], cells[4].upper(), cells[7], cells[8]
        if not re.fullmatch(r"0?[1-9]\d{0,2}", minutes, re.ASCII) or 1440 % int(minutes):
            raise _broken(f"{shown(minutes)} is not an interval length in minutes")
        self.seconds, self.unit = int(minutes) * 60, None
        name, labels = checked_name(f"{nmi}-{suffix}", "meter"), {"nmi": nmi, "suffix": suffix}
        self.series = Series.of(name, [], labels=labels, direction=_DIRECTIONS.get(suffix[0]))
        # With no unit, only the suffix shows whether the channel is active energy.
        if unit.lower() in UNITS or (not unit and self.series.direction):
            self.unit = agreed_unit(UNITS.get(unit.lower()), options.unit, f"channel {shown(suffix)}")
        elif unit and not _OTHER_UNIT.fullmatch(unit):
            raise Refusal("unknown_unit", f"{shown(unit)} is not a unit that NEM12 has")


class _Day:
    def __init__(self, line: int, cells: list[str], channel: _Channel, zone: tzinfo) -> None:
        self.line, self.channel = line, channel
        wanted = DAY // channel.seconds
        count = next((index for index, cell in enumerate(cells[2:]) if cell[:1].isalpha()), None)
        if count is None or not (flag := _FLAG.fullmatch(cells[count + 2])):
            found = "" if count is None else f", but {shown(cells[count + 2])}"
            raise _broken(f"the day's values are not followed by a quality flag{found}")
        if count != wanted:
            reason = f"the 200 record says {channel.seconds // 60} minutes, or {wanted} values a day"
            raise _broken(f"{reason}, and this day has {count}")
        if not re.fullmatch(r"\d{8}", cells[1]):
            raise Refusal("not_a_time", f"{shown(cells[1])} is not a date as YYYYMMDD")
        wall, _ = read_stamp(cells[1])
        noon = moment(wall + DAY // 2).replace(tzinfo=zone)
        winter_offset = (noon.utcoffset() or timedelta()) - (noon.dst() or timedelta())
        self.start = wall - int(winter_offset.total_seconds())
        self.cells, self.flags = cells[2 : count + 2], [flag[1].upper()] * count
        self.amounts = [_amount(cell, channel.unit, channel.seconds) for cell in self.cells if channel.unit]
        updated = "".join(cells[count + 5 : count + 6])
        self.updated = int(updated.ljust(14, "0")) if re.fullmatch(r"\d{8,14}", updated, re.ASCII) else 0

    def mark(self, cells: list[str]) -> None:
        first, last, method = [*cells[1:4], "", "", ""][:3]
        flag = _FLAG.fullmatch(method)
        numbered = all(re.fullmatch(r"\d{1,4}", cell, re.ASCII) for cell in (first, last))
        if not flag or not numbered or not 1 <= int(first) <= int(last) <= len(self.flags):
            raise _broken(f"a 400 record needs intervals from 1 to {len(self.flags)} and a flag")
        part, quality = slice(int(first) - 1, int(last)), flag[1].upper()
        if not set(self.flags[part]) <= {"V", quality}:
            raise _broken(f"intervals {first} to {last} are given two qualities")
        self.flags[part] = [quality] * len(self.flags[part])

    def series(self) -> Series:
        """Of two versions of an interval the later stands, but a forward estimate yields to any other."""
        if "V" in self.flags:
            reason = f"the day's quality varies, and no 400 record has interval {self.flags.index('V') + 1}"
            raise at_line(self.line, "broken_nem12", reason)
        series, seconds = self.channel.series, self.channel.seconds
        starts = self.start + seconds * np.arange(len(self.flags))
        qualities = np.where(list(map(bool, self.cells)), [_QUALITIES[flag] for flag in self.flags], MISSING)
        return replace(
            series,
            lines=np.full(len(starts), self.line),
            starts=starts,
            ends=starts + seconds,
            amounts=np.array(self.amounts, object) * (-1 if series.direction == "net" else 1),
            qualities=qualities,
            ranks=(np.array(self.flags) != "E") * 10**16 + self.updated * 10 + qualities,
        )


def nem12_readings(sheet: Sheet, options: ReadOptions) -> list[Series]:
    """Returns a series for each day of each channel of active energy, named NMI-SUFFIX."""
    zone, channels, days = _clock(options), list[_Channel](), list[_Day]()
    rows = [row for row, cells in sheet.rows() if cells != ["```"]]
    is_whole = sheet.row(rows[-1])[0] == "900"
    record = ""
    for row in rows:
        cells, line = sheet.row(row), int(sheet.lines[row])
        if not record and not cells[0].isdigit():
            continue
        previous, record = record, cells[0]
        try:
            with inside(f"line {line}"):
                if record == "200":
                    channels.append(_Channel(cells, options))
                elif record == "300" and previous not in ("", "100", "900") and channels:
                    days.append(_Day(line, cells, channels[-1], zone))
                elif record == "400" and previous in ("300", "400"):
                    days[-1].mark(cells)
                elif record == "100" and "".join(cells[1:2]).upper() == "NEM13":
                    raise Refusal("unknown_format", "this is NEM13, which has register totals: ask for NEM12")
                elif record not in ("100", "500", "900"):
                    raise _broken(f"a record of type {shown(record)} cannot stand here")
        except Refusal as refusal:
            if row != rows[-1]:
                raise
            if options.allow_truncated:
                warn(f"the last line, {line}, was left out: {refusal.reason}")
    if not is_whole and not options.allow_truncated:
        raise ask_if_truncated("broken_nem12", "the file ends with no 900 record", sheet.lines[rows[-1]])
    if not is_whole and days and "V" in days[-1].flags:
        days.pop()
    note("format", "NEM12")
    note("zone", f"{zone}, with no summer time")
    if others := [channel.series.name for channel in channels if not channel.unit]:
        note("left out", f"{listed(others)}, which are not active energy")
    return [day.series() for day in days if day.channel.unit]
