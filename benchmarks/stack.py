"""Real Kafka, real PostgreSQL and a synthetic market, for the pipeline's workloads."""

import asyncio
import secrets
import tempfile
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from datetime import UTC, datetime, timedelta
from functools import partial
from pathlib import Path
from typing import Any

from aiokafka import AIOKafkaProducer
from pydantic_core import to_json

from tests.support.cluster import Cluster
from tests.support.containers import Kafka, Postgres
from twosettle.core.ed25519 import PrivateKey, public_half, public_pem
from twosettle.core.money import MICRO
from twosettle.core.signing import sign
from twosettle.registry.keys import Grant, issue_key
from twosettle.registry.participants import Registration
from twosettle.registry.tables import keys, participants
from twosettle.studies.replay.synthetic import synthetic_buyers

BIDDERS = 1_000
PERIODS = 96
QUARTER = timedelta(minutes=15)
CAPACITY_MWH = 1_000
LOT_MWH = 0.1
QUANTILES_MWH = [450, 700, 900]
FORECAST = {
    "kind": "quantiles",
    "probability": [0.1, 0.5, 0.9],
    "mwh": QUANTILES_MWH,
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

    def __init__(self, stack: Any, bidders: int = BIDDERS, **terms: object) -> None:
        self.stack, self.desk = stack, stack.desk
        self._scale = bidders / BIDDERS
        capacity_mwh = CAPACITY_MWH * self._scale
        self.bids = {
            str(each.participant): each.bid for each in synthetic_buyers(bidders, capacity_mwh, LOT_MWH, 1)
        }
        forecast = FORECAST | {
            "mwh": [mwh * self._scale for mwh in QUANTILES_MWH],
            "capacity_mwh": capacity_mwh,
        }
        self.desk.wind_market("", forecast=forecast, lot_mwh=LOT_MWH, **terms)
        # Registering them one by one would take longer than their day.
        shared = {name: secrets.token_hex(24) for name in self.bids}
        self._signers: dict[str, Callable[[bytes], str]] = {
            name: partial(sign, shared[name]) for name in shared
        }
        with stack.platform.store.write() as tx:
            tx.append(participants, [Registration(name) for name in shared])
            row = {"role": "participant", "meters": "[]", "markets": "[]", "created_at": tx.now()}
            own = (
                {"id": name, "holder": name, "token_digest": name, "secret": shared[name]} for name in shared
            )
            tx.upsert(keys, [row | each for each in own])

    def set_credit_limits(self, limit: int | None) -> None:
        micros = None if limit is None else limit * MICRO
        with self.stack.platform.store.write() as tx:
            tx.upsert(participants, [{"id": name, "credit_limit": micros} for name in self.bids])

    def change_to_ed25519(self) -> None:
        def signer(key: PrivateKey) -> Callable[[bytes], str]:
            return lambda value: key.sign(value).hex()

        with self.stack.platform.store.write() as tx:
            for name in self.bids:
                key = PrivateKey.generate()
                issue_key(tx, Grant(holder=name, role="participant", public_key=public_pem(public_half(key))))
                self._signers[name] = signer(key)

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
        return value, [("sender", buyer.encode()), ("signature", self._signers[buyer](value).encode())]

    def readings(self, day: int) -> list[dict[str, object]]:
        return [
            period | {"meter": "farm", "value": (400 + 5 * n) * self._scale, "unit": "MWh"}
            for n, period in enumerate(self.periods(day))
        ]

    def produce(self, records: Sequence[Signed]) -> None:
        async def send() -> None:
            async with AIOKafkaProducer(
                bootstrap_servers=self.stack.settings.bootstrap, linger_ms=20
            ) as producer:
                for value, headers in records:
                    await producer.send(self.stack.prefix + "bids", value, key=headers[0][1], headers=headers)

        asyncio.run(send())
