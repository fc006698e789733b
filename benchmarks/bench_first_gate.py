"""The first gate of processes that began with nothing compiled, against their second.

Each gate closes 24 auctions of synthetic buyers, and is timed to its last day-ahead entry.
"""

import tempfile
import time
from collections.abc import Iterator
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import Any

from benchmarks.harness import Result
from benchmarks.serving import embedded_server
from benchmarks.stack import CAPACITY_MWH, FORECAST, LOT_MWH, cluster
from twosettle.core.remote import Remote
from twosettle.studies.replay.synthetic import synthetic_buyers

BIDDERS, HOURS = 250, 24
FIRST_DAY, HOUR = datetime(2030, 1, 1, tzinfo=UTC), timedelta(hours=1)


def take_bids(desk: Any, days: int) -> list[list[str]]:
    """Sets the market up, as its operator would. Gives each day's auctions."""
    bids = {str(each.participant): each.bid for each in synthetic_buyers(BIDDERS, CAPACITY_MWH, LOT_MWH, 1)}
    desk.wind_market(bids, forecast=FORECAST, lot_mwh=LOT_MWH)
    auctions = [desk.open(FIRST_DAY + hours * HOUR) for hours in range(days * HOURS)]
    for buyer, bid in bids.items():
        receipt = desk.send(buyer, bids=[{"auction": auction, "bid": bid} for auction in auctions])
        assert receipt["status"] == "accepted"
    return [auctions[first : first + HOURS] for first in range(0, len(auctions), HOURS)]


def gate_seconds(remote: Remote, auctions: list[str]) -> float:
    started = time.perf_counter()
    remote.post("/gates", {"auctions": auctions})
    for auction in reversed(auctions):
        while (state := remote.get(f"/auctions/{auction}")["state"]) != "waiting":
            assert state != "void" and time.perf_counter() < started + 120, state
            time.sleep(0.05)
    return time.perf_counter() - started


def compare(work: str, remote: Remote, days: list[list[str]], note: str) -> Result:
    first = gate_seconds(remote, days[0])
    time.sleep(1)
    second = gate_seconds(remote, days[1])
    detail = f"{first:.2f} s against {second:.2f} s; {note}"
    return Result(
        f"the first gate {work}", "the second", detail, first / second, "times the time", at_most=1.5
    )


def embedded(folder: Path) -> Iterator[Result]:
    unlimited = {"TWOSETTLE_REQUESTS_PER_SECOND": "100000"}
    # The server compiles from the moment that the market is made. The first of these gates may beat it.
    for pause in (0, 15):
        (home := folder / str(pause)).mkdir()
        with embedded_server(home, NUMBA_CACHE_DIR=str(home / "first"), **unlimited) as (_, desk):
            started = time.perf_counter()
            days = take_bids(desk, 4)
            time.sleep(pause)
            note = f"{time.perf_counter() - started:.0f} s after its market was made"
            yield compare("of a fresh install, embedded", desk.remote, days, note)
    started = time.perf_counter()
    with embedded_server(home, NUMBA_CACHE_DIR=str(home / "second"), **unlimited) as (_, desk):
        note = f"at once when it was ready, which took {time.perf_counter() - started:.0f} s"
        yield compare("of a new embedded server on that store", desk.remote, days[2:], note)


def on_kafka(folder: Path) -> Result:
    with cluster() as stack:
        stack.environment["NUMBA_CACHE_DIR"] = str(folder / "workers")
        started = time.perf_counter()
        stack.start_all()
        note = f"all were ready in {time.perf_counter() - started:.0f} s"
        return compare("of new workers on Kafka", stack.desk.remote, take_bids(stack.desk, 2), note)


def run() -> Iterator[Result]:
    with tempfile.TemporaryDirectory() as folder:
        yield from embedded(Path(folder))
        yield on_kafka(Path(folder))
