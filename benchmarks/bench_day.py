"""Ten days of 96 auctions with 1,000 bidders each, through all the workers on Kafka and PostgreSQL.

The peer is one COPY of the same entries, already in its text form, into an empty table with the
ledger's indexes. A second COPY goes into one with none.
"""

import statistics
import time
from collections.abc import Iterator
from typing import Any, NamedTuple

import psycopg

from benchmarks.days import resident_megabytes, take_bids, time_part
from benchmarks.harness import Result
from benchmarks.stack import BIDDERS, PERIODS, WindMarket, cluster
from twosettle.processors.wiring import PROCESSOR_NAMES

DAYS = 10
PARTS = {"day_ahead": "gate to last day-ahead entry", "real_time": "last reading to last real-time entry"}


class Timing(NamedTuple):
    seconds: float
    copy_seconds: float
    bare_copy_seconds: float
    entries: int


def time_copy(connection: psycopg.Connection[Any], text: bytes, like: str) -> float:
    connection.execute(f"CREATE TABLE peer (LIKE ledger_entries {like})")
    started = time.perf_counter()
    with connection.cursor().copy("COPY peer FROM STDIN") as target:
        target.write(text)
    seconds = time.perf_counter() - started
    connection.execute("DROP TABLE peer")
    return seconds


def beside_copies(stack: Any, auctions: list[str], part: str, seconds: float) -> Timing:
    with psycopg.connect(stack.database_url, autocommit=True) as connection:
        chosen = "SELECT * FROM ledger_entries WHERE part = %s AND source = ANY(%s) ORDER BY sequence"
        with connection.cursor().copy(f"COPY ({chosen}) TO STDOUT", (part, auctions)) as source:
            text = b"".join(source)
        copies = [time_copy(connection, text, like) for like in ("INCLUDING ALL", "")]
    return Timing(seconds, copies[0], copies[1], text.count(b"\n"))


def play_day(market: WindMarket, day: int) -> dict[str, Timing]:
    auctions, _ = take_bids(market, day)
    return {
        part: beside_copies(market.stack, auctions, part, time_part(market, day, auctions, part))
        for part in PARTS
    }


def run() -> Iterator[Result]:
    with cluster() as stack:
        stack.start_all()
        market = WindMarket(stack)
        days, memory = [], []
        for day in range(DAYS):
            days.append(play_day(market, day))
            memory.append(resident_megabytes(stack))
        last_day = {"start": market.periods(DAYS - 1)[0]["start"], "limit": PERIODS}
        audit = market.desk.remote.get("/audit", **last_day)
        assert (audit["checked"], audit["findings"]) == (PERIODS, [])
        assert stack.sql("SELECT min(bids), count(*) FROM intake_books") == [(BIDDERS, DAYS * PERIODS)]
    for part, span in PARTS.items():
        seconds, copy_seconds, bare_seconds, entries = map(
            statistics.median, zip(*(day[part] for day in days), strict=True)
        )
        each = " ".join(f"{day[part].seconds:.1f}" for day in days)
        detail = f"{seconds:.2f} s against {copy_seconds:.2f} s for {entries:,.0f} entries"
        detail += f", the medians of the days, which took {each}"
        yield Result(f"a day, {span}", "COPY", detail, seconds / copy_seconds, "times its time", at_most=2.5)
        detail = f"{seconds:.2f} s against {bare_seconds:.2f} s"
        yield Result(f"a day, {span}", "COPY with no index", detail, seconds / bare_seconds, "times its time")
    totals = [sum(timing.seconds for timing in day.values()) for day in days]
    early, late = statistics.median(totals[1:4]), statistics.median(totals[-3:])
    detail = f"{late:.1f} s against {early:.1f} s"
    yield Result(
        "both parts, on days 8 to 10", "days 2 to 4", detail, late / early, "times the time", at_most=1.5
    )
    detail = "; ".join(
        f"{name} " + " ".join(f"{day[name]:.0f}" for day in memory) for name in PROCESSOR_NAMES
    )
    growth = max(memory[-1][name] / memory[0][name] for name in PROCESSOR_NAMES)
    yield Result(
        "the memory of the worker that grew most, after day 10",
        "itself after day 1",
        f"MB after each day: {detail}",
        growth,
        "times the memory",
        at_most=1.25,
    )
