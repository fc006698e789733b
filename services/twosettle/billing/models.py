"""A statement as it is issued, and the cash that is shown beside it."""

from datetime import date
from typing import Literal, get_args

from pydantic import Field

from twosettle.billing.parties import Party
from twosettle.core.model import Model
from twosettle.events.fields import Instant

Kind = Literal["day_ahead", "real_time", "correction", "fee", "adjustment"]
KINDS: tuple[Kind, ...] = get_args(Kind)
Format = Literal["html", "csv", "json"]


class StatementLine(Model):
    """The account's entries from one posting: one for a bidder, and one a bidder for the other side."""

    kind: Kind
    auction: str = Field(description="Or adjustment:ID.")
    start: Instant
    version: int
    late: bool = Field(description="Whether the auction lies before the billing period.")
    entries: int
    first_sequence: int
    last_sequence: int
    exact: str = Field(description="As in the ledger.")
    amount: str
    market: str | None = None
    reason: str | None = Field(None, description="For an adjustment.")


class SummaryRow(Model):
    market: str
    day: date | None = Field(description="Null for the periods before the statement's, and for a total.")
    mwh: str = Field(description="Awarded.")
    mean_price: str | None = Field(description="amount / mwh, without the lines of earlier periods.")
    amount: str = Field(description="Day-ahead, real time and corrections, without fees.")


class UnsettledRow(Model):
    """Auctions of the billing period whose payments could still change when the statement was issued."""

    market: str
    state: str = Field(description="not_cleared, cleared, waiting or provisional.")
    auctions: int
    first: Instant = Field(description="The start of the first.")
    last: Instant = Field(description="The start of the last.")


class StatementHeading(Model):
    """Positive amounts are owed to the participant, and negative ones by it."""

    id: str
    participant: str
    name: str | None
    currency: str
    first_day: date
    last_day: date
    timezone: str
    start: Instant
    end: Instant
    issued_at: Instant
    previous: str | None = Field(description="The account's statement before this one, in this currency.")
    ledger_sequence: int = Field(description="The ledger's last entry when the statement was drawn up.")
    ledger_hash: str
    day_ahead: str
    real_time: str
    correction: str
    total: str = Field(description="Of the lines, before tax.")
    exact_total: str
    rounding_brought_forward: str
    rounding_carried_forward: str = Field(description="What was brought forward + exact_total − total.")
    fee: str = "0"
    adjustment: str = "0"
    tax_percent: str | None = None
    tax: str = "0"
    total_with_tax: str | None = Field(None, description="What is to be paid.")
    due_date: date | None = None
    cancels: str | None = Field(None, description="For a credit note, the statement whose opposite it is.")
    reason: str | None = Field(None, description="For a credit note.")


class StatementDocument(StatementHeading):
    issuer: Party | None = None
    customer: Party | None = None
    by_market: list[SummaryRow] = Field(default_factory=list)
    by_day: list[SummaryRow] = Field(default_factory=list)
    unsettled: list[UnsettledRow] = Field(default_factory=list)
    lines: list[StatementLine]


class Statement(StatementHeading):
    paid: str = Field(description="Cash recorded against it so far, with the sign of the total that it pays.")
    outstanding: str = Field(description="total_with_tax − paid. What was cancelled counts as zero.")
    cancelled_by: str | None = Field(None, description="Its credit note.")
    state: Literal["unpaid", "partly_paid", "paid", "overpaid", "cancelled", "credit_note"]
