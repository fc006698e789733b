"""Live instructions on Kafka and PostgreSQL: 20 plants that each sample every 4 s, and 1,000 buyers.

The peer is a bid's receipt, at the same five messages a second, while nothing else goes on.
"""

import asyncio
import json
import random
import statistics
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from datetime import UTC, datetime
from itertools import count
from threading import Event
from typing import Any

from aiokafka import AIOKafkaConsumer, AIOKafkaProducer
from sqlalchemy import select

from benchmarks.harness import Result
from benchmarks.latency import Wait, percentiles, waits_for_receipts
from benchmarks.stack import BIDDERS, WindMarket, cluster
from twosettle.processors.clearing.queries import awards

PLANTS = [f"plant-{number}" for number in range(20)]
PLANT_MW = 50
SAMPLE_SECONDS = 4
PER_SECOND = len(PLANTS) / SAMPLE_SECONDS
MEASURED_SECONDS = 120
GATES = 9
FORECAST = {"kind": "quantiles", "probability": [0.1, 0.5, 0.9], "mwh": [20, 35, 45]}


class Pool:
    """An exchange whose hour is running, and the plants' feeds."""

    def __init__(self, market: WindMarket) -> None:
        self._stack, desk = market.stack, market.desk
        self._chance, self._ids = random.Random(1), count()
        self._mw = dict.fromkeys(PLANTS, 30.0)
        for plant in PLANTS:
            desk.join(plant, meter=True, capacity_mw=PLANT_MW)
            grant = {"holder": f"{plant}-feed", "role": "feed", "meters": [plant]}
            desk.keys[f"{plant}-feed"] = desk.remote.post("/keys", grant)
        desk.market("pool", "random-power-exchange", terms={"pricing": "vcg", "price_cap": 500})
        auction = desk.open(datetime.now(UTC).replace(second=0, microsecond=0), market="pool")
        for plant in PLANTS:
            assert desk.bid(plant, auction, {"forecast": FORECAST})["status"] == "accepted"
        market.produce([market.message(buyer, [auction]) for buyer in market.bids])
        desk.close(auction)
        self._stack.wait_for(lambda: desk.remote.get("/instructions"), "the period to start")
        self.instructed = len(desk.remote.get("/instructions"))
        self.instructions_read = 0

    def _next_sample(self, plant: str, at: datetime) -> dict[str, Any]:
        """Each plant's power walks at random, by 1% of its capacity a sample."""
        self._mw[plant] = min(max(self._mw[plant] + self._chance.gauss(0, PLANT_MW / 100), 0), PLANT_MW)
        samples = [{"meter": plant, "at": at, "mw": round(self._mw[plant], 3)}]
        return dict(self._stack.signed(f"{plant}-feed", {"id": f"s{next(self._ids)}", "samples": samples}))

    async def _feed(self, stop: Callable[[], bool]) -> list[Wait]:
        prefix, servers = self._stack.prefix, {"bootstrap_servers": self._stack.settings.bootstrap}
        dues: dict[datetime, float] = {}
        arrivals: list[tuple[float, bytes]] = []
        async with (
            AIOKafkaConsumer(f"{prefix}instructions", **servers, fetch_max_wait_ms=500) as reader,
            AIOKafkaProducer(**servers, acks="all", linger_ms=2) as writer,
        ):
            await reader.getmany(timeout_ms=1_000)

            async def send() -> None:
                started = time.perf_counter()
                for number in count():
                    await asyncio.sleep((due := started + number / PER_SECOND) - time.perf_counter())
                    if stop():
                        return await asyncio.sleep(2)
                    plant, at = PLANTS[number % len(PLANTS)], datetime.now(UTC)
                    dues[at] = due
                    await writer.send(
                        f"{prefix}telemetry", key=plant.encode(), **self._next_sample(plant, at)
                    )

            sending = asyncio.create_task(send())
            while not sending.done():
                for fetched in (await reader.getmany(timeout_ms=100)).values():
                    now = time.perf_counter()
                    arrivals += [(now, record.value) for record in fetched]
            await sending
        self.instructions_read = len(arrivals)
        last_read = {datetime.fromisoformat(json.loads(value)["at"]): at for at, value in arrivals}
        return [Wait(dues[at], read - dues[at]) for at, read in last_read.items()]

    def feed(self, stop: Callable[[], bool]) -> list[Wait]:
        """Send samples, and time each from when it was due until the last of its instructions is read."""
        return asyncio.run(self._feed(stop))


def after(seconds: float) -> Callable[[], bool]:
    deadline = time.monotonic() + seconds
    return lambda: time.monotonic() > deadline


def gate_seconds(market: WindMarket, auction: str) -> float:
    """Time one auction of 1,000 bids, from the order to close its gate until its award is stored."""
    market.produce([market.message(buyer, [auction]) for buyer in market.bids])
    market.stack.wait_for(lambda: market.stack.lag()["intake"] == 0, "intake")
    awarded = select(awards.c.auction).where(awards.c.auction == auction)
    started = time.perf_counter()
    market.desk.close(auction)
    while True:
        with market.stack.platform.store.read() as tx:
            if tx.row(awarded):
                return time.perf_counter() - started
        time.sleep(0.005)


def gate_seconds_beside_telemetry(market: WindMarket, auction: str, pool: Pool) -> float:
    with ThreadPoolExecutor() as threads:
        feeding = threads.submit(pool.feed, (stop := Event()).is_set)
        time.sleep(2)
        seconds = gate_seconds(market, auction)
        stop.set()
        feeding.result()
    return seconds


def run() -> Iterator[Result]:
    with cluster() as stack:
        stack.start_all()
        market = WindMarket(stack)
        auctions = iter(market.open_day(0))
        pool = Pool(market)
        # The first samples end each plant's staleness, and warm the worker up.
        pool.feed(after(3 * SAMPLE_SECONDS))
        auction = next(auctions)
        bids = [market.message(buyer, [auction]) for buyer in market.bids]
        waits_for_receipts(stack, bids[:50], PER_SECOND)
        quiet = percentiles(waits_for_receipts(stack, bids[50:], PER_SECOND, after(MEASURED_SECONDS)))
        waits = pool.feed(after(MEASURED_SECONDS))
        median, slowest = percentiles(waits)
        detail = (
            f"{slowest * 1e3:.0f} against {quiet[1] * 1e3:.0f} ms; medians {median * 1e3:.0f} and "
            f"{quiet[0] * 1e3:.0f} ms. {pool.instructed:,} of {BIDDERS:,} buyers won, and {len(waits):,} "
            f"samples gave {pool.instructions_read:,} instructions"
        )
        work = f"sample to instruction, with {len(PLANTS)} plants, at the 99th percentile"
        peer = "bid to receipt, in a quiet moment"
        yield Result(work, peer, detail, slowest / quiet[1], "times its wait", at_most=3)

        gate_seconds(market, next(auctions))
        pairs = [
            (
                gate_seconds_beside_telemetry(market, next(auctions), pool),
                gate_seconds(market, next(auctions)),
            )
            for _ in range(GATES)
        ]
        beside, alone = map(statistics.median, zip(*pairs, strict=True))
        detail = f"{beside * 1e3:.0f} against {alone * 1e3:.0f} ms, each the median of {GATES} gates"
        work = "gate to award, beside that telemetry"
        yield Result(
            work, "the same with no telemetry", detail, beside / alone, "times as long", at_most=1.25
        )
