"""Time and memory of reading a synthetic year of 5-minute readings, for 4 meters and for 40."""

import multiprocessing
import random
import tempfile
import time
from collections.abc import Iterator
from datetime import UTC, datetime, timedelta
from pathlib import Path
from zoneinfo import ZoneInfo

from benchmarks.harness import Result, peak_megabytes
from twosettle.formats import ReadOptions, read_readings

ZONE = "Europe/Brussels"
INTERVALS = 365 * 288
FEW, MANY = 4, 40
# Ten times the file, and a fifth more for noise.
MOST_GROWTH = 12


def write_year(path: Path, meters: int, is_long: bool) -> None:
    """Local times with no offset, so that both clock changes are in the file."""
    draw, first, zone = random.Random(1), datetime(2024, 12, 31, 23, tzinfo=UTC), ZoneInfo(ZONE)
    names = [f"farm-{number}" for number in range(meters)]
    with path.open("w") as file:
        file.write("meter,start,kW\n" if is_long else f"start,{','.join(f'{name} (kW)' for name in names)}\n")
        for index in range(INTERVALS):
            start = f"{(first + timedelta(minutes=5 * index)).astimezone(zone):%Y-%m-%d %H:%M}"
            values = [f"{draw.uniform(0, 9000):.1f}" for _ in names]
            if is_long:
                file.writelines(
                    f"{name},{start},{value}\n" for name, value in zip(names, values, strict=True)
                )
            else:
                file.write(f"{start},{','.join(values)}\n")


def _read(path: Path) -> tuple[int, float, float]:
    """The readings, the CPU seconds, and the megabytes that reading added to the peak."""
    megabytes, seconds = peak_megabytes(), time.process_time()
    count = sum(1 for _ in read_readings(path, ReadOptions(timezone=ZONE)))
    return count, time.process_time() - seconds, peak_megabytes() - megabytes


def _measure(meters: int, is_long: bool) -> tuple[float, float]:
    # A new process each time, since a peak never falls.
    with tempfile.TemporaryDirectory() as folder, multiprocessing.get_context("fork").Pool(1) as pool:
        path = Path(folder) / "year.csv"
        write_year(path, meters, is_long)
        count, seconds, megabytes = pool.apply(_read, [path])
    if count != meters * INTERVALS:
        raise RuntimeError(f"read {count:,} readings of {meters * INTERVALS:,}")
    return seconds, megabytes


def run() -> Iterator[Result]:
    for layout, is_long in (("a column a meter", False), ("a row a reading", True)):
        few, many = _measure(FEW, is_long), _measure(MANY, is_long)
        for measure, unit, small, large in zip(("CPU time", "memory"), ("s", "MB"), few, many, strict=True):
            yield Result(
                work=f"{measure} to read a year of 5-minute readings for {MANY} meters, {layout}",
                peer=f"the same for {FEW} meters",
                detail=f"{large:,.1f} {unit} against {small:,.1f} {unit}",
                figure=large / small,
                unit="times as much",
                at_most=MOST_GROWTH,
            )
