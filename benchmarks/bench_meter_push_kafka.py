"""`twosettle meter push` of a synthetic year through Kafka to PostgreSQL, against `COPY` of the same file."""

import os
import tempfile
import time
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import psycopg

from benchmarks.bench_meter_files import INTERVALS, write_year
from benchmarks.bench_meter_push import push, register_meters
from benchmarks.harness import Result
from tests.support.cluster import Cluster
from tests.support.containers import Kafka, Postgres

METERS, REPEATS = 20, 3


class Took(NamedTuple):
    cpu_seconds: float
    seconds: float


def _cpu_seconds(servers: list[Any], processes: list[Any]) -> float:
    """Adds up this process, the commands that it has run, these containers and these processes."""
    seconds = sum(os.times()[:4])
    for server in servers:
        usage = server.container.get_wrapped_container().stats(stream=False, one_shot=True)
        seconds += usage["cpu_stats"]["cpu_usage"]["total_usage"] / 1e9
    for process in processes:
        ticks = Path(f"/proc/{process.popen.pid}/stat").read_text().split()[13:15]
        seconds += sum(map(int, ticks)) / os.sysconf("SC_CLK_TCK")
    return seconds


def _took(work: Callable[[], object], servers: list[Any], processes: list[Any]) -> Took:
    used, started = _cpu_seconds(servers, processes), time.perf_counter()
    work()
    seconds = time.perf_counter() - started
    return Took(_cpu_seconds(servers, processes) - used, seconds)


def _copy(database_url: str, file: Path) -> None:
    with psycopg.connect(database_url) as connection, connection.cursor() as cursor:
        cursor.execute(
            "CREATE TABLE peer (meter text, start timestamptz, kwh real, PRIMARY KEY (meter, start))"
        )
        with cursor.copy("COPY peer FROM STDIN (FORMAT csv, HEADER)") as copy, file.open("rb") as lines:
            while piece := lines.read(2**20):
                copy.write(piece)


def run() -> Iterator[Result]:
    with (
        Kafka() as kafka,
        Postgres() as postgres,
        tempfile.TemporaryDirectory() as folder,
        Cluster(kafka, postgres, Path(folder), session_timeout_seconds=10) as stack,
    ):
        stack.start_all()
        register_meters(stack.desk, REPEATS * METERS)
        given = {"TWOSETTLE_URL": stack.url, "TWOSETTLE_TOKEN": stack.desk.keys["operator"]["token"]}
        file, pushes, copies = Path(folder, "year.csv"), [], []
        for repeat in range(REPEATS):
            write_year(file, METERS, "UTC", first_meter=repeat * METERS)
            send = partial(push, file, {"accepted": METERS * INTERVALS}, **given)
            pushes.append(_took(send, [kafka, postgres], stack.processes))
            copies.append(_took(partial(_copy, postgres.new_database(), file), [postgres], []))
    measures = ("CPU time of the command, the API, the workers, Kafka and PostgreSQL", "time that passes")
    for place, measure in enumerate(measures):
        ours, theirs = (min(each[place] for each in runs) for runs in (pushes, copies))
        yield Result(
            f"`meter push` of {METERS * INTERVALS:,} readings of {METERS} meters: the {measure}",
            "`COPY` of the file into one keyed table",
            f"{ours:.2f} s against {theirs:.2f} s",
            ours / theirs,
            "times as long",
            at_most=5,
        )
