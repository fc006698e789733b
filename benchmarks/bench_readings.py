"""`twosettle meter push` of a synthetic year of readings, to an embedded server that stores them."""

import json
import os
import sqlite3
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import closing
from pathlib import Path
from typing import NamedTuple

from benchmarks.bench_meter_files import INTERVALS, ZONE, write_year
from benchmarks.harness import Result, megabytes_of
from benchmarks.serving import embedded_server
from twosettle.processors.wiring import STORE_FILE

FEW, MANY = 12, 120
# Ten times the file, and a fifth more for noise.
MOST_GROWTH = 12


class Pushed(NamedTuple):
    seconds: float
    pusher_megabytes: float
    server_megabytes: float


def peak_at_exit(process: subprocess.Popen[bytes]) -> float:
    _, status, usage = os.wait4(process.pid, 0)
    process.returncode = os.waitstatus_to_exitcode(status)
    assert process.returncode == 0
    return megabytes_of(usage)


def push(meters: int) -> Pushed:
    with tempfile.TemporaryDirectory() as folder, embedded_server(Path(folder)) as (server, desk):
        write_year(file := Path(folder, "year.csv"), meters, "local")
        desk.join("farm")
        for number in range(meters):
            desk.remote.post("/meters", {"id": f"farm-{number}", "participant": "farm", "capacity_mw": 9})
        command = [
            sys.executable,
            "-m",
            "twosettle",
            "meter",
            "push",
            str(file),
            "--timezone",
            ZONE,
            "--json",
        ]
        given = {"TWOSETTLE_URL": server.url, "TWOSETTLE_TOKEN": desk.keys["operator"]["token"]}
        with Path(folder, "answer").open("w+") as answer:
            started = time.perf_counter()
            pusher = peak_at_exit(
                subprocess.Popen(command, env=os.environ | given, stdout=answer, stderr=subprocess.DEVNULL)
            )
            seconds = time.perf_counter() - started
            answer.seek(0)
            assert json.load(answer)["counts"] == {"accepted": meters * INTERVALS}
        server.popen.terminate()
        pushed = Pushed(seconds, pusher, peak_at_exit(server.popen))
        with closing(sqlite3.connect(Path(folder, "twosettle-data", STORE_FILE))) as store:
            stored = store.execute("SELECT sum(length(packed_values)) / 8 FROM metering_strips")
            assert stored.fetchone() == (meters * INTERVALS,)
    return pushed


def run() -> Iterator[Result]:
    measures = (
        ("time", "s", MOST_GROWTH),
        ("the command's memory", "MB", 2),
        ("the server's memory", "MB", 2),
    )
    for (measure, unit, most), few, many in zip(measures, push(FEW), push(MANY), strict=True):
        yield Result(
            f"{measure}, to push and store {MANY * INTERVALS:,} readings of {MANY} meters",
            f"the same for {FEW} meters",
            f"{many:,.1f} {unit} against {few:,.1f} {unit}",
            many / few,
            "times as much",
            at_most=most,
        )
