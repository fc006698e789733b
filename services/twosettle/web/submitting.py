"""A message that comes by HTTP is signed with the caller's key and goes the way of any other."""

import asyncio
import hashlib
import time
from typing import Literal

from starlette.concurrency import run_in_threadpool

from twosettle.core.signing import signed_headers
from twosettle.errors import Refusal
from twosettle.events.receipts import Receipt
from twosettle.processors.intake.tables import receipts as bid_receipts
from twosettle.processors.metering.tables import receipts as reading_receipts
from twosettle.processors.wiring import Platform
from twosettle.registry.keys import Key
from twosettle.registry.messages import read_envelope
from twosettle.registry.receipts import find_receipt
from twosettle.runtime.processor import Outgoing

PublicTopic = Literal["bids", "readings"]


def stored_receipt(
    platform: Platform, topic: PublicTopic, key: Key, message_id: str
) -> tuple[str, Receipt] | None:
    with platform.store.read() as tx:
        return find_receipt(tx, bid_receipts if topic == "bids" else reading_receipts, key.holder, message_id)


def publish(platform: Platform, topic: PublicTopic, key: Key, body: bytes) -> str:
    """The message's id, once the broker has it."""
    message_id: str = read_envelope(body)["id"]
    platform.transport.publish(
        Outgoing(topic, body, signed_headers(key.holder, key.secret, body), key.holder)
    )
    return message_id


async def await_receipt(
    platform: Platform,
    topic: PublicTopic,
    key: Key,
    message_id: str,
    wait_seconds: float,
    body: bytes | None = None,
) -> Receipt | None:
    """With `body`, a receipt for another body under the same id is a conflict."""
    deadline, pause = time.monotonic() + wait_seconds, 0.005
    while not (found := await run_in_threadpool(stored_receipt, platform, topic, key, message_id)):
        if time.monotonic() >= deadline:
            return None
        await asyncio.sleep(pause := min(pause * 1.5, 0.25))
    if body is not None and found[0] != hashlib.sha256(body).hexdigest():
        raise Refusal("id_conflict", "this id was used before, for a message with another body", "id")
    return found[1]
