"""`twosettle meter`: meter files."""

import json
import sys
from collections.abc import Iterable
from dataclasses import dataclass
from datetime import datetime, timedelta
from decimal import Decimal
from functools import lru_cache
from pathlib import Path
from typing import Annotated

import typer

from twosettle.cli.metering import meter
from twosettle.cli.output import print_table
from twosettle.cli.reading_options import telling, with_read_options
from twosettle.events.fields import instant_text
from twosettle.formats import FileReading, ReadOptions, read_readings

_READINGS_SHOWN = 20


@meter.command()
@with_read_options
def read(
    file: Annotated[Path, typer.Argument(help="A table, a workbook or a standard meter file, or a zip.")],
    options: ReadOptions,
    as_json: Annotated[bool, typer.Option("--json", help="Print one JSON line a reading.")] = False,
) -> None:
    """Show the readings in a file, in MWh and UTC. Nothing is stored."""
    with telling(only_warnings=as_json):
        readings = read_readings(file, options)
    if as_json:
        sys.stdout.writelines(map(_json_line, readings))
    else:
        _print_summary(readings)


_time = lru_cache(maxsize=2**17)(instant_text)


def _json_line(reading: FileReading) -> str:
    # Written by hand, since `json` would send the number through a float.
    return (
        f'{{"meter": {json.dumps(reading.meter)}, "start": "{_time(reading.start)}", '
        f'"end": "{_time(reading.end)}", "mwh": {reading.mwh:f}, "quality": "{reading.quality}"}}\n'
    )


@dataclass
class _Tally:
    start: datetime
    end: datetime
    readings: int = 0
    estimated: int = 0
    negative: int = 0
    gaps: int = 0
    mwh: Decimal = Decimal(0)

    def add(self, reading: FileReading) -> None:
        self.readings += 1
        self.estimated += reading.quality == "estimated"
        self.negative += reading.mwh < 0
        self.gaps += reading.start > self.end
        self.mwh += reading.mwh
        self.end = reading.end

    def cells(self) -> list[str]:
        counts = (self.readings, self.estimated, self.negative, self.gaps)
        total = f"{self.mwh:,.9f}".rstrip("0").removesuffix(".")
        return [_time(self.start), _time(self.end), *(f"{count:,}" for count in counts), total]


def _print_summary(readings: Iterable[FileReading]) -> None:
    first: list[list[str]] = []
    # Readings of different lengths may cover the same time, so they are never added together.
    tallies: dict[tuple[str, timedelta], _Tally] = {}
    for reading in readings:
        name, start, end, mwh, quality = reading
        if len(first) < _READINGS_SHOWN:
            first.append([name, _time(start), _time(end), quality, f"{mwh:f}"])
        if (name, end - start) not in tallies:
            tallies[name, end - start] = _Tally(start, start)
        tallies[name, end - start].add(reading)
    print_table(["meter", "start", "end", "quality", "MWh"], first)
    if more := sum(tally.readings for tally in tallies.values()) - len(first):
        print(f"... and {more:,} more; --json prints them all")
    print()
    print_table(
        ["meter", "minutes", "from", "to", "readings", "estimated", "negative", "gaps", "MWh"],
        [
            [name, f"{length.total_seconds() / 60:g}", *tally.cells()]
            for (name, length), tally in tallies.items()
        ],
    )
