"""A day of 96 auctions with 10,000 bidders, against one with 1,000, each on a stack of its own.

The farm grows with the bidders, so there are ten times the winners and the entries too. On two further days,
bids for other auctions arrive while the 960,000 are sealed: with all workers equal, and with the
priorities that Compose gives them.
"""

import os
import statistics
import threading
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

from benchmarks.days import resident_megabytes, take_bids, time_part, wait_for_entries, wait_for_rows
from benchmarks.harness import Result
from benchmarks.latency import percentiles, waits_for_receipts
from benchmarks.stack import BIDDERS, PERIODS, WindMarket, cluster
from twosettle.processors.wiring import PROCESSOR_NAMES

PROBES_PER_SECOND = 20
QUIET_SECONDS = 20
NICENESS = 10
"""The kernel weighs it 110 against 1,024, as it does `cpu_shares` in docker-compose.yml."""


class Day(NamedTuple):
    bids: float
    day_ahead: float
    real_time: float


@contextmanager
def peaks(stack: Any) -> Iterator[dict[str, float]]:
    """Each worker's most resident memory, looked at four times a second."""
    found, done = resident_megabytes(stack), threading.Event()

    def look() -> None:
        while not done.wait(0.25):
            found.update({name: max(found[name], now) for name, now in resident_megabytes(stack).items()})

    with ThreadPoolExecutor() as pool:
        looking = pool.submit(look)
        try:
            yield found
        finally:
            done.set()
        looking.result()


def play(market: WindMarket, days: int) -> tuple[Day, dict[str, float]]:
    """The medians of the days, and the workers' memory."""
    played = []
    with peaks(market.stack) as memory:
        for day in range(days):
            auctions, seconds = take_bids(market, day)
            played.append((seconds, *(time_part(market, day, auctions, part) for part in Day._fields[1:])))
    books = market.stack.sql("SELECT min(bids), count(*) FROM intake_books")
    assert books == [(len(market.bids), days * PERIODS)]
    audit = market.desk.remote.get("/audit", limit=2)
    assert (audit["checked"], audit["findings"]) == (2, [])
    return Day(*map(statistics.median, zip(*played, strict=True))), memory


def give_way(stack: Any) -> None:
    for name in ("clearing", "settlement", "ledger"):
        pid = stack.running(name)[0].popen.pid
        # On Linux each thread has a priority of its own.
        for thread in [int(path.name) for path in Path(f"/proc/{pid}/task").glob("*")] or [pid]:
            os.setpriority(os.PRIO_PROCESS, thread, NICENESS)


def beside_a_gate(market: WindMarket, day: int, how: str) -> Iterator[Result]:
    auctions, _ = take_bids(market, day)
    other = market.open_day(day + 1)
    probes = [market.message(buyer, [other[n % PERIODS]]) for n, buyer in enumerate(market.bids)]
    done = threading.Event()
    with ThreadPoolExecutor() as pool:
        probing = pool.submit(waits_for_receipts, market.stack, probes, PROBES_PER_SECOND, done.is_set)
        try:
            time.sleep(QUIET_SECONDS + 5)
            gate = time.perf_counter()
            market.desk.close(*auctions)
            wait_for_rows(market.stack, "SELECT 1 FROM intake_books WHERE auction = ANY(%s)", auctions)
            ends = {"sealed": time.perf_counter()}
            wait_for_entries(market.stack, auctions, "day_ahead")
            ends["sealed, cleared and posted"] = time.perf_counter()
        finally:
            done.set()
        waits = probing.result()
    quiet = percentiles([each for each in waits if gate - QUIET_SECONDS < each.due < gate - 1])
    for what, end in ends.items():
        busy = percentiles([each for each in waits if gate <= each.due < end])
        yield Result(
            f"bid to receipt, 99th percentile, in the {end - gate:.0f} s in which that day is {what}, {how}",
            "a quiet moment",
            f"{busy[1] * 1e3:.0f} ms against {quiet[1] * 1e3:.0f} ms;"
            f" medians {busy[0] * 1e3:.0f} and {quiet[0] * 1e3:.0f} ms, at {PROBES_PER_SECOND} bids a second",
            busy[1] / quiet[1],
            "times the time",
            at_most=3,
        )


def run() -> Iterator[Result]:
    with cluster() as stack:
        stack.start_all()
        small, small_memory = play(WindMarket(stack), 3)
    with cluster() as stack:
        stack.start_all()
        market = WindMarket(stack, 10 * BIDDERS)
        large, memory = play(market, 1)
        work, peer = f"a day of {10 * BIDDERS * PERIODS:,} bids", f"one of {BIDDERS * PERIODS:,}"
        spans = ("taking them", "gate to last day-ahead entry", "last reading to last real-time entry")
        for span, ours, theirs in zip(spans, large, small, strict=True):
            detail = f"{ours:.1f} s against {theirs:.1f} s"
            yield Result(f"{work}, {span}", peer, detail, ours / theirs, "times the time", at_most=12)
        detail = "; ".join(
            f"{name} {memory[name]:.0f} against {small_memory[name]:.0f} MB" for name in memory
        )
        growth = max(memory[name] / small_memory[name] for name in PROCESSOR_NAMES)
        yield Result(
            f"{work}, the worker that grew most", peer, detail, growth, "times the memory", at_most=2
        )
        yield from beside_a_gate(market, 1, "all equal")
        stack.wait_until_idle()
        give_way(stack)
        yield from beside_a_gate(market, 3, "intake first")
