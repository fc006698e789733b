"""Times `meter read --json` on synthetic files against pandas, and the refusal of too large a file."""

import gzip
import os
import random
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from datetime import UTC, datetime, timedelta
from pathlib import Path
from zoneinfo import ZoneInfo

from benchmarks.harness import Result

ZONE = "Europe/Brussels"
INTERVALS, METERS = 365 * 96, 20
FIRST = datetime(2024, 12, 31, 23, tzinfo=UTC)
# pandas reads the cells and makes instants of the times. It checks nothing, and writes nothing.
PANDAS = {
    "UTC": "pandas.read_csv(sys.argv[1], parse_dates=['start'])",
    "local": "pandas.to_datetime(pandas.read_csv(sys.argv[1], sep=';', decimal=',')['start'], "
    f"format='%d.%m.%Y %H:%M').dt.tz_localize('{ZONE}', ambiguous='infer')",
}


def write_year(path: Path, meters: int, clock: str, first_meter: int = 0) -> None:
    draw = random.Random(1)
    starts = [FIRST + timedelta(minutes=15 * index) for index in range(INTERVALS)]
    if clock == "UTC":
        times, between, mark = [f"{start:%Y-%m-%dT%H:%M:%SZ}" for start in starts], ",", "."
    else:
        times, between, mark = (
            [f"{start.astimezone(ZoneInfo(ZONE)):%d.%m.%Y %H:%M}" for start in starts],
            ";",
            ",",
        )
    with path.open("w") as file:
        file.write(between.join(["meter", "start", "kWh\n"]))
        for meter in range(first_meter, first_meter + meters):
            values = (f"{draw.uniform(0, 2200):.2f}\n".replace(".", mark) for _ in times)
            file.writelines(
                between.join([f"farm-{meter}", *cells]) for cells in zip(times, values, strict=True)
            )


def _cost(*arguments: str | Path, status: int = 0) -> tuple[float, float]:
    """Returns the least CPU seconds and the peak megabytes of three runs, each in a new process."""
    costs = []
    for _ in range(3):
        process = subprocess.Popen(
            [sys.executable, *arguments], stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL
        )
        _, ended, used = os.wait4(process.pid, 0)
        if os.waitstatus_to_exitcode(ended) != status:
            raise RuntimeError(f"{arguments} did not end with status {status}")
        costs.append((used.ru_utime + used.ru_stime, used.ru_maxrss / 1000))
    return min(costs)


def _read(path: Path, status: int = 0) -> tuple[float, float]:
    return _cost("-m", "twosettle", "meter", "read", path, "--json", "--timezone", ZONE, status=status)


def run() -> Iterator[Result]:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "year.csv"
        for clock, code in PANDAS.items():
            write_year(path, METERS, clock)
            ours, theirs = _read(path), _cost("-c", f"import sys, pandas; {code}", path)
            yield Result(
                work=f"`meter read --json` on {METERS * INTERVALS:,} rows in {clock} time",
                peer="pandas reading them",
                detail=f"{ours[0]:.2f} s of CPU and {ours[1]:.0f} MB, against {theirs[0]:.2f} s",
                figure=ours[0] / theirs[0],
                unit="times as long",
                at_most=2,
            )
        write_year(path, 5 * METERS, "local")
        larger = _read(path)
        yield Result(
            work="The same on five times the rows",
            peer="the smaller file",
            detail=f"{larger[0]:.2f} s of CPU and {larger[1]:.0f} MB",
            figure=max(larger[0] / ours[0], larger[1] / ours[1]),
            unit="times as much",
            at_most=6,
        )
        path.write_bytes(gzip.compress(b"start,mwh\n") + gzip.compress(b"2025-01-01,1\n" * 10**5) * 160)
        seconds, megabytes = _read(path, status=1)
        yield Result(
            work="Refusing a gzip of 16 million rows",
            peer="the limit",
            detail=f"in {megabytes:.0f} MB",
            figure=seconds,
            unit="s of CPU",
            at_most=2,
        )
