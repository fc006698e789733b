"""Intake on Kafka and PostgreSQL, one bid a record: signature checked, bid checked and stored, receipt sent.

Each reader works off the same backlog. Its rate is that at which its output topic grows, once it has begun.
"""

import os
import subprocess
import sys
import time
from collections.abc import Iterator
from contextlib import closing
from typing import Any

from kafka import KafkaAdminClient, KafkaConsumer, TopicPartition
from kafka.admin import NewTopic

from benchmarks.harness import Result
from benchmarks.latency import percentiles, waits_for_receipts
from benchmarks.stack import BIDDERS, PERIODS, Signed, WindMarket, cluster

RECORDS = BIDDERS * PERIODS
LONGEST_SECONDS = 20
LATENCY_SECONDS = 10
LIGHT_PER_SECOND = 100
PRICE_CAP = 1_000
CREDIT_LIMIT = 10_000_000
"""High enough that no bid is refused."""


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


def backlog_rate(market: WindMarket, day: int, answered: int) -> float:
    """For workers that are running."""
    stack, records = market.stack, one_bid_a_record(market, day)
    with stack.writes_held_up("intake_receipts"):
        market.produce(records)
    rate = rate_of(stack, f"{stack.prefix}receipts", answered)
    stack.wait_for(lambda: stack.lag()["intake"] == 0, "intake to finish")
    assert stack.sql("SELECT count(*) FROM intake_bids") == [(answered + RECORDS,)]
    return rate


def run() -> Iterator[Result]:
    with cluster() as stack:
        stack.start("api")
        market = WindMarket(stack, price_cap=PRICE_CAP)
        market.produce(one_bid_a_record(market, 0))
        faust, bare = peer_rate(stack, "faust"), peer_rate(stack, "aiokafka")
        first = stack.launch("intake")
        ours = rate_of(stack, f"{stack.prefix}receipts")
        stack.wait_for(lambda: stack.lag()["intake"] == 0, "intake to finish")
        assert stack.sql("SELECT count(*) FROM intake_bids") == [(RECORDS,)]
        work = f"intake of {RECORDS:,} records, one bid each"
        for peer, rate, target in (("a bare Faust agent", faust, 2.5), ("a bare aiokafka loop", bare, 0.25)):
            detail = f"{ours:,.0f} against {rate:,.0f} records a second"
            yield Result(
                work, f"{peer} that copies them", detail, ours / rate, "times its rate", at_least=target
            )

        market.set_credit_limits(CREDIT_LIMIT)
        limited = backlog_rate(market, 5, RECORDS)
        market.set_credit_limits(None)
        detail = f"{limited:,.0f} against {faust:,.0f} records a second"
        with_limits = f"{work}, each sender with a credit limit and a day of unsettled bids"
        peer = "a bare Faust agent that copies them"
        yield Result(with_limits, peer, detail, limited / faust, "times its rate", at_least=2.5)

        answered = 2 * RECORDS
        paces = {"half the top rate": ours / 2, "a light load": LIGHT_PER_SECOND}
        for day, (pace, per_second) in enumerate(paces.items(), start=2):
            paced = one_bid_a_record(market, day)[: round(per_second * LATENCY_SECONDS)]
            median, slowest = percentiles(waits_for_receipts(stack, paced, per_second))
            answered += len(paced)
            detail = f"at {per_second:,.0f} a second: median {median * 1e3:.0f} ms"
            yield Result(
                f"bid to receipt, at {pace}", "none", detail, slowest * 1e3, "ms at the 99th percentile"
            )

        second = stack.start("intake")
        stack.wait_for(first.is_ready, "the group to settle")
        both = backlog_rate(market, 1, answered)
        assert second.metric("twosettle_records_total") > RECORDS / 4
        detail = f"{both:,.0f} against {ours:,.0f} records a second"
        yield Result("intake with two workers", "one worker", detail, both / ours, "times its rate")

        second.stop()
        stack.wait_for(first.is_ready, "the group to settle")
        market.change_to_ed25519()
        slower = backlog_rate(market, 4, answered + RECORDS)
        detail = f"{slower:,.0f} against {bare:,.0f} records a second"
        peer = "a bare aiokafka loop that copies them"
        yield Result(f"{work}, signed by Ed25519", peer, detail, slower / bare, "times its rate")
