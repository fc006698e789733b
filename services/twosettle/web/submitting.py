"""A message that comes by HTTP is signed with the caller's key and goes the way of any other."""

import hashlib
import time
from functools import partial
from typing import Literal

from starlette.concurrency import run_in_threadpool

from twosettle.errors import Refusal
from twosettle.events.receipts import Receipt
from twosettle.processors.intake.tables import receipts as bid_receipts
from twosettle.processors.metering.tables import receipts as reading_receipts
from twosettle.processors.wiring import Platform
from twosettle.registry.keys import Key
from twosettle.registry.messages import headers_for, read_envelope
from twosettle.registry.receipts import find_receipt
from twosettle.runtime.notices import receipt_subject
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
    platform.transport.publish(Outgoing(topic, body, headers_for(platform.store, key, body), key.holder))
    return message_id


async def await_receipt(
    platform: Platform,
    topic: PublicTopic,
    key: Key,
    message_id: str,
    wait_seconds: float,
    body: bytes | None = None,
    *,
    is_just_sent: bool = True,
) -> Receipt | None:
    """With `body`, a receipt for another body under the same id is a conflict.

    Past the holder's cap on waiting, a message that was just sent counts all the same, so it is not refused.
    """
    deadline = time.monotonic() + wait_seconds
    look = partial(run_in_threadpool, partial(stored_receipt, platform, topic, key, message_id))
    if not (found := await look()) and wait_seconds:
        try:
            with platform.watcher.watch(key.holder, receipt_subject(topic, message_id)) as bell:
                while not (found := await look()) and (left := deadline - time.monotonic()) > 0:
                    if platform.watcher.is_closing:
                        break
                    await bell.wait(left)
        except Refusal:
            if not is_just_sent:
                raise
    if not found:
        return None
    if body is not None and found[0] != hashlib.sha256(body).hexdigest():
        raise Refusal("id_conflict", "this id was used before, for a message with another body", "id")
    return found[1]
