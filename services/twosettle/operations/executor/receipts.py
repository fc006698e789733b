"""Signs a message with its caller's key, publishes it like any other, and waits for its receipt."""

import hashlib
import time
from typing import Literal

from anyio.to_thread import run_sync

from twosettle.errors import Refusal
from twosettle.events.receipts import Receipt
from twosettle.processors.dispatch.queries import receipts as sample_receipts
from twosettle.processors.intake.queries import receipts as bid_receipts
from twosettle.processors.metering.queries import receipts as reading_receipts
from twosettle.processors.wiring import Platform
from twosettle.registry.keys import Key
from twosettle.registry.mandates import mandates, mandates_where
from twosettle.registry.messages import headers_for
from twosettle.registry.receipts import Answered, find_receipt
from twosettle.runtime.notices import receipt_subject
from twosettle.runtime.processor import Outgoing
from twosettle.runtime.store import Store

PublicTopic = Literal["bids", "readings", "telemetry"]
_RECEIPTS = {"bids": bid_receipts, "readings": reading_receipts, "telemetry": sample_receipts}


def stored_receipt(store: Store, topic: PublicTopic, key: Key, message_id: str) -> Answered | None:
    with store.read() as tx:
        return find_receipt(tx, _RECEIPTS[topic], key.own.holder, message_id)


def receipt_for_participant(store: Store, key: Key, message_id: str) -> Receipt | None:
    """Finds the receipt of a participant's message on `bids`, whether it or an agent sent that."""
    with store.read() as tx:
        if found := find_receipt(tx, bid_receipts, key.holder, message_id):
            return found.receipt
        for agent in {each.agent for each in mandates_where(tx, mandates.c.participant == key.holder)}:
            found = find_receipt(tx, bid_receipts, agent, message_id)
            if found and found.receipt.mandate and found.receipt.on_behalf_of == key.holder:
                return found.receipt
    return None


def signed_record(store: Store, topic: PublicTopic, key: Key, body: bytes) -> Outgoing:
    return Outgoing(topic, body, headers_for(store, key, body), key.own.holder)


def publish(platform: Platform, topic: PublicTopic, key: Key, body: bytes) -> None:
    """Returns once the broker has the message."""
    platform.transport.publish(signed_record(platform.store, topic, key, body))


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
    """Waits without holding a thread. With `body`, a receipt for another body under that id is a conflict.

    Past the holder's cap on waiting, a message that was just sent counts all the same, so it is not refused.
    """

    async def look() -> Answered | None:
        return await run_sync(stored_receipt, platform.store, topic, key, message_id)

    deadline = time.monotonic() + wait_seconds
    if not (found := await look()) and wait_seconds:
        try:
            with platform.watcher.watch(key.own.holder, receipt_subject(topic, message_id)) as wake_up:
                while not (found := await look()) and (left := deadline - time.monotonic()) > 0:
                    if platform.watcher.is_closing:
                        break
                    await wake_up.wait(left)
        except Refusal:
            if not is_just_sent:
                raise
    if not found:
        return None
    if body is not None and found.digest != hashlib.sha256(body).hexdigest():
        raise Refusal("id_conflict", "this id was used before, for a message with another body", "id")
    return found.receipt
