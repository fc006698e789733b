"""A message that was sent, and its receipt through the HTTP API."""

import time
from dataclasses import dataclass, field
from datetime import datetime
from typing import Literal

from twosettle.core.remote import Remote
from twosettle.errors import Refusal
from twosettle.events.receipts import Receipt

PublicTopic = Literal["bids", "readings", "telemetry"]
_LONGEST_REQUEST_SECONDS = 30


@dataclass(frozen=True)
class Sent:
    """A message that the broker has. `received_at` is the time by which a gate judges it."""

    id: str
    topic: PublicTopic
    received_at: datetime
    body: bytes = field(repr=False)


def from_api(api: Remote, sent: Sent, deadline: float) -> Receipt | None:
    while True:
        wait_seconds = min(max(deadline - time.monotonic(), 0), _LONGEST_REQUEST_SECONDS)
        try:
            answer = api.get(f"/receipts/{sent.topic}/{sent.id}", wait_seconds=f"{wait_seconds:.3f}")
            break
        except Refusal as refusal:
            if refusal.code != "not_found":
                raise
        if time.monotonic() >= deadline:
            return None
        time.sleep(0.1)
    receipt = Receipt.model_validate(answer)
    if receipt.received_at != sent.received_at:
        # The id was used before. Given the body, the API refuses it unless it is the same.
        api.post(f"/{sent.topic}", sent.body, wait_seconds=0)
    return receipt
