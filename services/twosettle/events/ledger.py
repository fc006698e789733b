"""Cash that goes into the ledger, and what the ledger tells intake for its credit checks."""

from typing import Literal

from pydantic import Field

from twosettle.events.event import Event


class CashRecorded(Event):
    topic = "payments"
    type: Literal["cash_recorded"] = "cash_recorded"
    id: str
    participant: str
    currency: str
    amount: str = Field(description="Positive when received from the participant, negative when paid to it.")
    statement: str | None = None

    def key(self) -> str:
        return self.participant


class PaymentsPosted(Event):
    topic = "postings"
    type: Literal["payments_posted"] = "payments_posted"
    source: str = Field(description="An auction, or cash:ID.")
    part: Literal["day_ahead", "real_time", "cash"]
    version: int
    currency: str
    changes: dict[str, str] = Field(description="How far each account's balance moved.")
    final: bool = Field(
        description="Whether no more is expected: it is cash, void, or settled on actual readings."
    )

    def key(self) -> str:
        return self.source
