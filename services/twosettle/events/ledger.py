"""Transfers that go into the ledger, and what the ledger tells intake for its credit checks."""

from typing import Literal

from pydantic import Field

from twosettle.events.event import Event

CASH_ACCOUNT = "cash:bank"
TAX_ACCOUNT = "tax:payable"
TransferPart = Literal["cash", "adjustment", "tax"]
LedgerPart = Literal["day_ahead", "real_time", "cash", "fee", "metered_fee", "adjustment", "tax"]
Supply = Literal["energy", "self_billed", "fees", "none"]
"""What is taxed as one: energy sold to a participant, energy bought from it, fees, or no supply at all."""
FEE_PARTS = ("fee", "metered_fee")
AUCTION_PARTS = ("day_ahead", "real_time", *FEE_PARTS)


class TransferOrdered(Event):
    """An adjustment or a statement's tax. Version 2 reverses one of those, or a cash payment."""

    topic = "payments"
    type: Literal["transfer_ordered"] = "transfer_ordered"
    source: str = Field(description="cash:ID, adjustment:ID or tax:STATEMENT.")
    part: TransferPart
    version: Literal[1, 2] = 1
    participant: str
    other_side: str
    currency: str
    amount: str = Field(description="How far version 1 moves the participant's balance.")
    statement: str | None = None
    reason: str | None = None
    supply: Supply | None = Field(None, description="How an adjustment is taxed, where that was stated.")

    @property
    def is_reversal(self) -> bool:
        return self.version == 2

    def as_transfer(self) -> "TransferOrdered":
        return self

    def key(self) -> str:
        return self.participant


class CashRecorded(Event):
    topic = "payments"
    type: Literal["cash_recorded"] = "cash_recorded"
    id: str
    participant: str
    currency: str
    amount: str = Field(description="Positive when received from the participant, negative when paid to it.")
    statement: str | None = None

    def as_transfer(self) -> TransferOrdered:
        shared = self.model_dump(exclude={"type", "id"})
        return TransferOrdered(source=f"cash:{self.id}", part="cash", other_side=CASH_ACCOUNT, **shared)

    def key(self) -> str:
        return self.participant


class PaymentsPosted(Event):
    topic = "postings"
    type: Literal["payments_posted"] = "payments_posted"
    source: str = Field(description="An auction, cash:ID, adjustment:ID or tax:STATEMENT.")
    part: LedgerPart
    version: int
    run: int = Field(1, description="The run of the auction that this belongs to.")
    currency: str
    changes: dict[str, str] = Field(description="How far each account's balance moved.")
    final: bool = Field(
        description="Whether no more is expected: a transfer, a fee, void, or settled on actual readings."
    )

    def key(self) -> str:
        return self.source
