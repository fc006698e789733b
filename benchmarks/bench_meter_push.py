"""`twosettle meter push` of a synthetic year to an embedded market, against pandas filling one table."""

import json
import os
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Iterator, Mapping
from datetime import timedelta
from pathlib import Path
from typing import Any, NamedTuple

from benchmarks.bench_meter_files import FIRST, INTERVALS, write_year
from benchmarks.harness import Result, megabytes_of
from tests.support.commands import plain_environment
from tests.support.market import embedded_desk

QUARTER = timedelta(minutes=15)
REPEATS = 3
PANDAS = """
import sqlite3, sys, pandas
table = pandas.read_csv(sys.argv[1], parse_dates=["start"])
table["start"] = table["start"].dt.as_unit("s").astype("int64")
with sqlite3.connect(sys.argv[2]) as store:
    store.execute("CREATE TABLE readings (meter TEXT, start INTEGER, kWh REAL, PRIMARY KEY (meter, start))")
    table.to_sql("readings", store, if_exists="append", index=False)
"""


class Cost(NamedTuple):
    cpu_seconds: float
    megabytes: float
    output: bytes


def cost_of(*arguments: str | Path, environment: Mapping[str, str] | None = None) -> Cost:
    """Runs Python in a new process."""
    with tempfile.TemporaryFile() as output:
        process = subprocess.Popen(
            [sys.executable, *arguments],
            env=plain_environment() | dict(environment or {}),
            stdout=output,
            stderr=subprocess.DEVNULL,
        )
        _, status, usage = os.wait4(process.pid, 0)
        process.returncode = os.waitstatus_to_exitcode(status)
        assert process.returncode == 0, arguments
        output.seek(0)
        return Cost(usage.ru_utime + usage.ru_stime, megabytes_of(usage), output.read())


def push(file: Path, counts: Mapping[str, int], *options: str | Path, **environment: str) -> Cost:
    """Pushes a file, and checks what became of its readings."""
    cost = cost_of("-m", "twosettle", "meter", "push", file, "--json", *options, environment=environment)
    assert "--preview" in options or json.loads(cost.output)["counts"] == counts
    return cost


def register_meters(desk: Any, meters: int) -> None:
    desk.join("farm")
    for number in range(meters):
        desk.remote.post("/meters", {"id": f"farm-{number}", "participant": "farm", "capacity_mw": 9})


def _open_the_year(desk: Any) -> None:
    """Opens an auction for each quarter-hour, so that metering adds each reading up for settlement."""
    desk.market(mechanism="contract-vcg", terms={"price": 40})
    for first in range(0, INTERVALS, 2_920):
        starts = (FIRST + number * QUARTER for number in range(first, first + 2_920))
        auctions = [{"start": start, "end": start + QUARTER} for start in starts]
        desk.remote.post("/auctions", {"market": "wind", "auctions": auctions})


def _bytes_in(folder: Path) -> int:
    return sum(file.stat().st_size for file in folder.iterdir())


def _times_as_long(work: str, peer: str, ours: float, theirs: float, most: float | None) -> Result:
    detail = f"{ours:.2f} s of CPU against {theirs:.2f} s"
    return Result(work, peer, detail, ours / theirs, "times as long", at_most=most)


def _measure(folder: Path, meters: int) -> Iterator[Result]:
    file, empty, market, table = (folder / name for name in ("year.csv", "empty", "market", "table.db"))
    write_year(file, meters, "UTC")
    with embedded_desk(empty) as desk:
        register_meters(desk, meters)
    accepted, there = {"accepted": meters * INTERVALS}, ("--data-dir", market)
    pandas, previews, pushes = [], [], []
    for _ in range(REPEATS):
        table.unlink(missing_ok=True)
        pandas.append(cost_of("-c", PANDAS, file, table).cpu_seconds)
        shutil.rmtree(market, ignore_errors=True)
        shutil.copytree(empty, market)
        previews.append(push(file, accepted, *there, "--preview").cpu_seconds)
        pushes.append(push(file, accepted, *there).cpu_seconds)
    peer, ours = "pandas reading the file, and inserting it into one keyed SQLite table", min(pushes)
    work = f"`meter push` of {meters * INTERVALS:,} readings of {meters} meters"
    yield _times_as_long(work, peer, ours, min(pandas), 3)
    stored, theirs = _bytes_in(market), table.stat().st_size
    detail = f"{stored / 1e6:.1f} MB against {theirs / 1e6:.1f} MB"
    yield Result("The store after that", "that table", detail, stored / theirs, "times the disk", at_most=2)
    yield _times_as_long("Its preview", "the push", min(previews), ours, 1.2)
    again = push(file, {"unchanged": meters * INTERVALS}, *there).cpu_seconds
    yield _times_as_long("The same file again", "the push", again, ours, 1.2)
    correction = push(file, accepted, *there, "--version", "2").cpu_seconds
    yield _times_as_long("The same file as a correction", "the push", correction, ours, 1.5)
    with embedded_desk(empty) as desk:
        _open_the_year(desk)
    realised = push(file, accepted, "--data-dir", empty).cpu_seconds
    yield _times_as_long("The push, with an auction for each quarter-hour", peer, realised, min(pandas), None)


def run() -> Iterator[Result]:
    for meters in (10, 20):
        with tempfile.TemporaryDirectory() as folder:
            yield from _measure(Path(folder), meters)
