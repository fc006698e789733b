"""A statement as it is issued, and the cash that is shown beside it."""

from datetime import date
from typing import Literal

from pydantic import Field

from twosettle.core.model import Model
from twosettle.events.fields import Instant

Kind = Literal["day_ahead", "real_time", "correction"]
Format = Literal["html", "csv", "json"]


class StatementLine(Model):
    """The account's entries from one posting: one for a bidder, and one a bidder for the other side."""

    kind: Kind
    auction: str
    start: Instant
    version: int
    late: bool = Field(description="Whether the auction lies before the billing period.")
    entries: int
    first_sequence: int
    last_sequence: int
    exact: str = Field(description="As in the ledger.")
    amount: str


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
    total: str
    exact_total: str
    rounding_brought_forward: str
    rounding_carried_forward: str = Field(description="What was brought forward + exact_total − total.")


class StatementDocument(StatementHeading):
    lines: list[StatementLine]


class Statement(StatementHeading):
    paid: str = Field(description="Cash recorded against it so far, with the sign of the total that it pays.")
    outstanding: str = Field(description="total − paid.")
