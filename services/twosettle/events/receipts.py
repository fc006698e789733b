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


def place_in_strip(strip: str, values: range) -> str:
    return f"{strip}.values[{values.start}:{values.stop}]"


def split_place(place: str) -> tuple[str, range]:
    """Gives the item that a receipt names, and the values of it that are meant.

    >>> split_place(place_in_strip("reading_strips[2]", range(4, 8))), split_place("readings[7]")
    (('reading_strips[2]', range(4, 8)), ('readings[7]', range(0, 1)))
    """
    item, _, values = place.partition(".values[")
    return item, range(*map(int, values.rstrip("]").split(":"))) if values else range(1)


class ItemReceipt(Published):
    item: str = Field(
        description="Its place in the message, such as bids[0]; empty for the whole message. "
        "reading_strips[0].values[4:8] is four values of a strip, and the reason is then the first one's."
    )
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
