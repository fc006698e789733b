"""What a participant needs to check an auction without trusting the store. It has nothing of a rival's."""

from datetime import datetime
from typing import Any

from pydantic import Field

from twosettle.events.event import Published
from twosettle.events.fields import Instant
from twosettle.events.receipts import Receipt


class Mandate(Published):
    """An agent's right to bid, forecast and read for a participant."""

    id: str
    participant: str
    agent: str
    since: Instant
    until: Instant | None = Field(None, description="When it ended, or is to end.")
    given_by: str
    ended_by: str | None = Field(None, description="Null unless someone has ended it before its time.")

    def holds_at(self, moment: datetime) -> bool:
        return self.since <= moment and (self.until is None or moment < self.until)

    def is_in_force(self, now: datetime) -> bool:
        """Says whether it can be used now. One that is ended cannot, whatever our clock shows."""
        return self.ended_by is None and self.holds_at(now)


class SignedHead(Published):
    sequence: int
    hash: str = Field(description="Of the ledger's last entry. `ledger verify` takes it as an anchor.")
    at: Instant
    signature: str = Field(description="The platform's.")


class SignedBook(Published):
    terms: str = Field(description="As sealed, in JSON.")
    root: str = Field(description="Of a hash tree over the book's bids, each salted.")
    signature: str = Field(description="The platform's, made at the gate.")


class SignedMessage(Published):
    value_base64: str
    signatures: list[str] = Field(description="The sender's. The last is that of the copy with the receipt.")
    public_key: str | None = Field(description="The sender's, in PEM, if it is an Ed25519 key.")
    receipt: Receipt
    mandate: Mandate | None = Field(None, description="That under which an agent sent it.")


class BidInBook(Published):
    revision: int
    body: str = Field(description="As it is in the book, in JSON.")
    salt: str
    path: list[str] = Field(description="From the bid's leaf to the book's root.")
    message: SignedMessage | None = Field(description="Null for a bid from before signatures were kept.")


class ProofContent(Published):
    auction: str
    participant: str
    book: SignedBook
    bid: BidInBook
    explanation: dict[str, Any] = Field(description="As the API gives it.")
    entries: list[dict[str, Any]] = Field(description="The participant's own, in this auction.")
    head: SignedHead


class Proof(Published):
    content: str = Field(description="A ProofContent, as the JSON text that was signed.")
    signature: str = Field(description="The platform's.")
