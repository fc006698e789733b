"""The answer to a sender's message."""

from typing import Literal

from pydantic import Field

from twosettle.events.event import Event, Published
from twosettle.events.fields import Instant


class ItemReceipt(Published):
    item: str = Field(description="Its place in the message, such as bids[0]; empty for the whole message.")
    status: Literal["accepted", "unchanged", "held", "refused"]
    auction: str | None = None
    revision: int | None = None
    code: str | None = None
    field: str | None = None
    reason: str | None = None


class Receipt(Event):
    """Lists every bid and forecast, and those readings that were held or refused."""

    topic = "receipts"
    type: Literal["receipt"] = "receipt"
    sender: str
    id: str
    source_topic: str
    received_at: Instant = Field(description="When the broker took the message.")
    status: Literal["accepted", "partly_accepted", "refused"]
    counts: dict[str, int] = Field(description="How many items have each status.")
    items: list[ItemReceipt]

    def key(self) -> str:
        return self.sender
