"""A day of the synthetic market, played through all the workers."""

import subprocess
import time
from collections.abc import Sequence
from typing import Any

import psycopg

from benchmarks.stack import WindMarket
from twosettle.processors.wiring import PROCESSOR_NAMES

LONGEST_SECONDS = 900


def take_bids(market: WindMarket, day: int) -> tuple[list[str], float]:
    """The day's auctions, and how long intake took over a message from each bidder for all of them."""
    auctions = market.open_day(day)
    messages = [market.message(buyer, auctions) for buyer in market.bids]
    started = time.perf_counter()
    market.produce(messages)
    market.stack.wait_for(lambda: market.stack.lag()["intake"] == 0, "intake", LONGEST_SECONDS)
    seconds = time.perf_counter() - started
    market.stack.wait_until_idle()
    return auctions, seconds


def wait_for_rows(stack: Any, query: str, auctions: Sequence[str]) -> None:
    """Until the query, given the auctions, has a row for each."""
    deadline = time.perf_counter() + LONGEST_SECONDS
    with psycopg.connect(stack.database_url, autocommit=True) as connection:
        while connection.execute(query, (list(auctions),)).rowcount < len(auctions):
            assert time.perf_counter() < deadline, "the pipeline has stalled"
            time.sleep(0.05)


def wait_for_entries(stack: Any, auctions: Sequence[str], part: str) -> None:
    wait_for_rows(
        stack, f"SELECT 1 FROM ledger_postings WHERE part = '{part}' AND source = ANY(%s)", auctions
    )


def time_part(market: WindMarket, day: int, auctions: Sequence[str], part: str) -> float:
    """From the gate, or from the day's readings, to the last entry of that part."""
    started = time.perf_counter()
    if part == "day_ahead":
        market.desk.close(*auctions)
    else:
        market.desk.remote.post(
            "/readings", {"id": f"d{day}", "readings": market.readings(day)}, wait_seconds=0
        )
    wait_for_entries(market.stack, auctions, part)
    seconds = time.perf_counter() - started
    market.stack.wait_until_idle()
    return seconds


def resident_megabytes(stack: Any) -> dict[str, float]:
    names = {stack.running(name)[0].popen.pid: name for name in PROCESSOR_NAMES}
    listed = subprocess.check_output(["ps", "-o", "pid=,rss=", "-p", ",".join(map(str, names))])
    found = {
        names[int(pid)]: int(kilobytes) / 1024 for pid, kilobytes in map(bytes.split, listed.splitlines())
    }
    return {name: found[name] for name in PROCESSOR_NAMES}
