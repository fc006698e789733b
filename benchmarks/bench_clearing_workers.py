"""What a second and a third clearing worker add, on synthetic books that take half a second or more.

The time is from the gate to the last award. Books go to partitions by their auction, and partitions to
workers, so the busiest worker's share bounds the gain, as the number of cores does.
"""

import os
import time
from collections.abc import Iterator
from datetime import UTC, datetime, timedelta
from typing import Any

from benchmarks.harness import Result
from benchmarks.stack import cluster
from examples.reserve_week import KEEN_SHARES, week

BOOKS, WORKERS = 24, 3
FIRST_DAY, HOUR = datetime(2030, 1, 1, tzinfo=UTC), timedelta(hours=1)


def cleared_by(stack: Any) -> list[float]:
    return [each.metric("twosettle_clearing_seconds_count") for each in stack.running("clearing")]


def clear(stack: Any, auctions: list[str]) -> tuple[float, list[int]]:
    """The seconds, and how many books each worker cleared."""
    before, started = cleared_by(stack), time.perf_counter()
    stack.desk.close(*auctions)
    awarded = "SELECT count(*) FROM clearing_awards WHERE auction = ANY(%s)"
    stack.wait_for(lambda: stack.sql(awarded, auctions) == [(len(auctions),)], "the awards")
    seconds = time.perf_counter() - started
    stack.wait_until_idle()
    return seconds, [round(now - then) for now, then in zip(cleared_by(stack), before, strict=True)]


def run() -> Iterator[Result]:
    terms, bids = week(0, KEEN_SHARES["deep"])
    with cluster() as stack:
        stack.start_all()
        desk = stack.desk
        desk.market("reserve", "reserve", terms=terms | {"pricing": "core"})
        auctions = [desk.open(FIRST_DAY + n * HOUR, market="reserve") for n in range(BOOKS * WORKERS)]
        for bid in bids:
            desk.join(name := bid.pop("participant"))
            message = {"id": "all", "bids": [{"auction": each, "bid": bid} for each in auctions]}
            stack.send(name, message)
        stack.wait_until_idle()
        timings = []
        for first in range(0, len(auctions), BOOKS):
            if first:
                stack.start("clearing")
                time.sleep(3)
            timings.append(clear(stack, auctions[first : first + BOOKS]))
        assert stack.sql("SELECT min(bids) FROM intake_books") == [(len(bids),)]
        assert stack.sql("SELECT count(*), count(void_code) FROM clearing_awards") == [(len(auctions), 0)]
    for workers, (seconds, shares) in enumerate(timings[1:], 2):
        yield Result(
            f"{BOOKS} coupled reserve books, on {workers} clearing workers and {os.cpu_count()} cores",
            "one worker",
            f"{seconds:.1f} s against {timings[0][0]:.1f} s; the workers' books were {shares}",
            timings[0][0] / seconds,
            "times faster",
        )
