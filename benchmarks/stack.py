"""Real Kafka, real PostgreSQL and a synthetic market, for the pipeline's workloads."""

import asyncio
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import Any

from aiokafka import AIOKafkaProducer
from pydantic_core import to_json

from tests.support.cluster import Cluster
from tests.support.containers import Kafka, Postgres
from twosettle.core.signing import signed_headers
from twosettle.registry.keys import Grant, issue_key
from twosettle.registry.participants import Participant, register_participant
from twosettle.studies.replay.synthetic import synthetic_buyers

BIDDERS = 1_000
PERIODS = 96
QUARTER = timedelta(minutes=15)
CAPACITY_MWH = 1_000
LOT_MWH = 0.1
FORECAST = {
    "kind": "quantiles",
    "probability": [0.1, 0.5, 0.9],
    "mwh": [450, 700, 900],
    "capacity_mwh": CAPACITY_MWH,
}
Signed = tuple[bytes, list[tuple[str, bytes]]]


@contextmanager
def cluster() -> Iterator[Any]:
    with (
        Kafka() as kafka,
        Postgres() as postgres,
        tempfile.TemporaryDirectory() as folder,
        Cluster(kafka, postgres, Path(folder), partitions=6, session_timeout_seconds=10) as started,
    ):
        yield started


class WindMarket:
    """A farm that sells by random-power-vcg to buyers of two blocks each."""

    def __init__(self, stack: Any) -> None:
        self.stack, self.desk = stack, stack.desk
        self.bids = {
            str(each.participant): each.bid for each in synthetic_buyers(BIDDERS, CAPACITY_MWH, LOT_MWH, 1)
        }
        self.desk.wind_market("", forecast=FORECAST, lot_mwh=LOT_MWH)
        with stack.platform.store.write() as tx:
            for name in self.bids:
                register_participant(tx, Participant(id=name))
            self._secrets = {
                name: issue_key(tx, Grant(holder=name, role="participant")).secret for name in self.bids
            }

    def periods(self, day: int) -> list[dict[str, datetime]]:
        midnight = datetime(2030, 1, 1, tzinfo=UTC) + timedelta(days=day)
        return [
            {"start": midnight + n * QUARTER, "end": midnight + (n + 1) * QUARTER} for n in range(PERIODS)
        ]

    def open_day(self, day: int) -> list[str]:
        opened = self.desk.remote.post("/auctions", {"market": "wind", "auctions": self.periods(day)})
        return list(opened["auctions"])

    def message(self, buyer: str, auctions: Sequence[str]) -> Signed:
        value = to_json(
            {"id": auctions[0], "bids": [{"auction": each, "bid": self.bids[buyer]} for each in auctions]}
        )
        headers = signed_headers(buyer, self._secrets[buyer], value)
        return value, [(name, text.encode()) for name, text in headers.items()]

    def produce(self, records: Sequence[Signed]) -> None:
        async def send() -> None:
            async with AIOKafkaProducer(
                bootstrap_servers=self.stack.settings.bootstrap, linger_ms=20
            ) as producer:
                for value, headers in records:
                    await producer.send(self.stack.prefix + "bids", value, key=headers[0][1], headers=headers)

        asyncio.run(send())
