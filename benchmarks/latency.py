"""How long a bid waits for its receipt, on Kafka."""

import asyncio
import json
import statistics
import time
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

from aiokafka import AIOKafkaConsumer, AIOKafkaProducer

from benchmarks.stack import Signed

PATIENCE_SECONDS = 100


class Wait(NamedTuple):
    due: float
    """By `time.perf_counter`."""
    seconds: float


def percentiles(waits: Sequence[Wait]) -> tuple[float, float]:
    """The median and the 99th, in seconds."""
    cuts = statistics.quantiles([each.seconds for each in waits], n=100, method="inclusive")
    return cuts[49], cuts[98]


async def _waits(
    stack: Any, records: Sequence[Signed], per_second: float, stop: Callable[[], bool]
) -> list[Wait]:
    servers = {"bootstrap_servers": stack.settings.bootstrap}
    dues: list[float] = []
    arrivals: list[tuple[float, bytes]] = []
    async with (
        AIOKafkaConsumer(f"{stack.prefix}receipts", **servers, fetch_max_wait_ms=500) as reader,
        AIOKafkaProducer(**servers, acks="all", linger_ms=2) as writer,
    ):
        await reader.getmany(timeout_ms=1_000)
        started = time.perf_counter()

        async def send() -> None:
            for n, (value, headers) in enumerate(records):
                if (early := (due := started + n / per_second) - time.perf_counter()) > 0.002:
                    await asyncio.sleep(early)
                if stop():
                    return
                dues.append(due)
                await writer.send(f"{stack.prefix}bids", value, key=headers[0][1], headers=headers)

        sending = asyncio.create_task(send())
        async with asyncio.timeout(len(records) / per_second + PATIENCE_SECONDS):
            while not sending.done() or len(arrivals) < len(dues):
                for fetched in (await reader.getmany(timeout_ms=100)).values():
                    now = time.perf_counter()
                    arrivals += [(now, record.value) for record in fetched]
        await sending
    sent = zip(records, dues, strict=False)
    due_at = {(json.loads(value)["id"], headers[0][1].decode()): due for (value, headers), due in sent}
    waits = []
    for at, value in arrivals:
        receipt = json.loads(value)
        assert receipt["status"] == "accepted", receipt
        waits.append(Wait(due := due_at[receipt["id"], receipt["sender"]], at - due))
    return waits


def waits_for_receipts(
    stack: Any, records: Sequence[Signed], per_second: float, stop: Callable[[], bool] = lambda: False
) -> list[Wait]:
    """From when each bid was due to be sent until its receipt is read, so a slow sender hides nothing."""
    return asyncio.run(_waits(stack, records, per_second, stop))
