"""Intake on Kafka and PostgreSQL, one bid a record: signature checked, bid checked and stored, receipt sent.

Each reader works off the same backlog. Its rate is that at which its output topic grows, once it has begun.
"""

import asyncio
import json
import os
import statistics
import subprocess
import sys
import time
from collections.abc import Iterator, Sequence
from contextlib import closing
from typing import Any

from aiokafka import AIOKafkaConsumer, AIOKafkaProducer
from kafka import KafkaAdminClient, KafkaConsumer, TopicPartition
from kafka.admin import NewTopic

from benchmarks.harness import Result
from benchmarks.stack import BIDDERS, PERIODS, Signed, WindMarket, cluster

RECORDS = BIDDERS * PERIODS
LONGEST_SECONDS = 20
LATENCY_SECONDS = 10
LIGHT_PER_SECOND = 100


def one_bid_a_record(market: WindMarket, day: int) -> list[Signed]:
    return [market.message(buyer, [auction]) for auction in market.open_day(day) for buyer in market.bids]


def rate_of(stack: Any, topic: str, before: int = 0) -> float:
    with closing(KafkaConsumer(bootstrap_servers=stack.settings.bootstrap)) as watcher:
        places = [TopicPartition(topic, partition) for partition in watcher.partitions_for_topic(topic)]

        def written() -> int:
            return int(sum(watcher.end_offsets(places).values())) - before

        stack.wait_for(lambda: written() > RECORDS // 20, f"records on {topic}")
        first, started = written(), time.perf_counter()
        while (count := written()) < RECORDS and time.perf_counter() < started + LONGEST_SECONDS:
            time.sleep(0.05)
        return (count - first) / (time.perf_counter() - started)


def peer_rate(stack: Any, peer: str) -> float:
    target = f"{stack.prefix}{peer}-copies"
    with closing(KafkaAdminClient(bootstrap_servers=stack.settings.bootstrap)) as admin:
        admin.create_topics([NewTopic(target, 6, 1)])
    arguments = [peer, stack.settings.bootstrap, f"{stack.prefix}bids", target]
    environment = os.environ | {"PYTHONPATH": os.getcwd()}
    command = [sys.executable, "-m", "benchmarks.copy_peers", *arguments]
    with subprocess.Popen(command, cwd=stack.folder, env=environment, stderr=subprocess.DEVNULL) as process:
        try:
            return rate_of(stack, target)
        finally:
            process.kill()


async def latencies_seconds(stack: Any, records: Sequence[Signed], per_second: float) -> list[float]:
    """From when each bid was due to be sent until its receipt is read, so a slow sender hides nothing."""
    servers = {"bootstrap_servers": stack.settings.bootstrap}
    place = {
        (json.loads(value)["id"], headers[0][1].decode()): n for n, (value, headers) in enumerate(records)
    }
    async with (
        AIOKafkaConsumer(f"{stack.prefix}receipts", **servers, fetch_max_wait_ms=10) as reader,
        AIOKafkaProducer(**servers, acks="all", linger_ms=2) as writer,
    ):
        await reader.getmany(timeout_ms=1_000)
        started = time.perf_counter()

        async def send() -> None:
            for n, (value, headers) in enumerate(records):
                if (early := started + n / per_second - time.perf_counter()) > 0.002:
                    await asyncio.sleep(early)
                await writer.send(f"{stack.prefix}bids", value, key=headers[0][1], headers=headers)

        sending = asyncio.create_task(send())
        arrivals: list[tuple[float, bytes]] = []
        async with asyncio.timeout(10 * LATENCY_SECONDS):
            while len(arrivals) < len(records):
                for fetched in (await reader.getmany(timeout_ms=100)).values():
                    now = time.perf_counter()
                    arrivals += [(now, record.value) for record in fetched]
        await sending
    receipts = ((at, json.loads(value)) for at, value in arrivals)
    return [at - started - place[receipt["id"], receipt["sender"]] / per_second for at, receipt in receipts]


def run() -> Iterator[Result]:
    with cluster() as stack:
        stack.start("api")
        market = WindMarket(stack)
        market.produce(one_bid_a_record(market, 0))
        faust, bare = peer_rate(stack, "faust"), peer_rate(stack, "aiokafka")
        first = stack.launch("intake")
        ours = rate_of(stack, receipts := f"{stack.prefix}receipts")
        stack.wait_for(lambda: stack.lag()["intake"] == 0, "intake to finish")
        assert stack.sql("SELECT count(*) FROM intake_bids") == [(RECORDS,)]
        work = f"intake of {RECORDS:,} records, one bid each"
        for peer, rate, target in (("a bare Faust agent", faust, 2), ("a bare aiokafka loop", bare, None)):
            detail = f"{ours:,.0f} against {rate:,.0f} records a second"
            yield Result(
                work, f"{peer} that copies them", detail, ours / rate, "times its rate", at_least=target
            )

        answered = RECORDS
        paces = {"half the top rate": ours / 2, "a light load": LIGHT_PER_SECOND}
        for day, (pace, per_second) in enumerate(paces.items(), start=2):
            paced = one_bid_a_record(market, day)[: round(per_second * LATENCY_SECONDS)]
            cuts = statistics.quantiles(asyncio.run(latencies_seconds(stack, paced, per_second)), n=100)
            answered += len(paced)
            detail = f"at {per_second:,.0f} a second: median {cuts[49] * 1e3:.0f} ms"
            yield Result(
                f"bid to receipt, at {pace}", "none", detail, cuts[98] * 1e3, "ms at the 99th percentile"
            )

        second = stack.start("intake")
        stack.wait_for(first.is_ready, "the group to settle")
        with stack.writes_held_up("intake_receipts"):
            market.produce(one_bid_a_record(market, 1))
        both = rate_of(stack, receipts, before=answered)
        assert second.metric("twosettle_records_total") > RECORDS / 4
        detail = f"{both:,.0f} against {ours:,.0f} records a second"
        yield Result("intake with two workers", "one worker", detail, both / ours, "times its rate")
