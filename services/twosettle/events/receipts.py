"""The answer to a sender's message."""

from collections.abc import Mapping
from typing import Literal

from pydantic import Field

from twosettle.events.event import Event, Published
from twosettle.events.fields import Instant

TAKEN = ("accepted", "held", "outranked")
"""The statuses of an item that was stored."""


def has_taken(counts: Mapping[str, int]) -> bool:
    """Says whether any item of a message was stored. If so, the message and its receipt are kept for good."""
    return not counts.keys().isdisjoint(TAKEN)


class ItemReceipt(Published):
    item: str = Field(description="Its place in the message, such as bids[0]; empty for the whole message.")
    status: Literal["accepted", "unchanged", "held", "outranked", "refused"] = Field(
        description="An outranked reading is stored, but another counts in its place."
    )
    auction: str | None = None
    market: str | None = Field(None, description="In place of `auction`, for a standing bid.")
    revision: int | None = None
    code: str | None = None
    field: str | None = None
    reason: str | None = None
    notes: list[str] | None = Field(None, description="What was mended, and what the sender should know.")
    digest: str | None = Field(None, description="Of an accepted bid or forecast, as it is stored.")


class Receipt(Event):
    """Lists every bid and forecast, and those readings that were held, outranked or refused."""

    topic = "receipts"
    type: Literal["receipt"] = "receipt"
    sender: str
    on_behalf_of: str | None = Field(None, description="The participant for which an agent sent it.")
    mandate: str | None = Field(None, description="The id of the mandate that held when the broker took it.")
    id: str
    source_topic: str
    received_at: Instant = Field(description="When the broker took the message.")
    status: Literal["accepted", "partly_accepted", "refused"] = Field(
        description="Whether none, some or all of the items were refused. `counts` has the rest."
    )
    counts: dict[str, int] = Field(description="How many items have each status.")
    replaced: int | None = Field(
        None, description="How many of the accepted readings, prices and calls replace an earlier value."
    )
    items: list[ItemReceipt]
    notes: list[str] | None = Field(None, description="About the whole message.")
    key_id: str | None = Field(None, description="The id of the sender's key.")
    digest: str | None = Field(
        None, description="SHA-256 of the sender's signature, a newline and the message."
    )
    signature: str | None = Field(None, description="The platform's, by Ed25519.")

    def key(self) -> str:
        return self.sender
