"""A statement as it is issued, and the cash that is shown beside it."""

from datetime import date
from decimal import Decimal
from typing import Literal, get_args
from zoneinfo import ZoneInfo

from pydantic import Field

from twosettle.billing.parties import Party
from twosettle.core.model import Model
from twosettle.events.fields import Instant
from twosettle.events.ledger import Supply

Kind = Literal["day_ahead", "real_time", "correction", "fee", "adjustment"]
KINDS: tuple[Kind, ...] = get_args(Kind)
Format = Literal["html", "csv", "json"]
InvoiceFormat = Literal["html", "xml"]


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
    mwh: str | None = Field(None, description="What it pays for. Positive was supplied by the participant.")
    price: str | None = Field(None, description="exact / mwh. Null where it has both sales and purchases.")
    imbalance: str | None = Field(None, description="The part of `exact` that settles an imbalance.")
    self_billed: str | None = Field(None, description="The part of `exact` that is self-billed.")


class SummaryRow(Model):
    market: str
    day: date | None = Field(description="Null for the periods before the statement's, and for a total.")
    mwh: str = Field(description="Awarded.")
    mean_price: str | None = Field(description="amount / mwh, without the lines of earlier periods.")
    amount: str = Field(description="Day-ahead, real time and corrections, without fees.")
    metered_mwh: str | None = Field(None, description="Positive was fed in. Null where no meter was read.")
    traded_mwh: str | None = Field(None, description="Sold less bought.")
    imbalance_mwh: str | None = Field(None, description="Positive was left over, and negative was missing.")


class InvoiceLine(Model):
    supply: Supply
    description: str
    first_day: date
    last_day: date
    mwh: str | None = Field(description="Positive was supplied by the participant.")
    price: str | None = Field(description="For each MWh: the mean of the periods.")
    amount: str
    tax_rule: str | None = Field(description="A percentage or a word such as exempt. Null where none is set.")


class InvoiceTax(Model):
    tax_rule: str | None
    taxable: str
    tax: str


class Invoice(Model):
    """The supplies of one side. As on its statement, positive amounts are owed to the participant."""

    id: str
    type: Literal["invoice", "credit_note"]
    self_billed: bool = Field(description="Whether the participant is the supplier.")
    corrects: list[str] = Field(description="The earlier invoices that it cancels or adds to.")
    lines: list[InvoiceLine]
    taxes: list[InvoiceTax]
    total: str = Field(description="Before tax.")
    tax: str
    total_with_tax: str
    payable: str = Field(description="What is left of that, once the rest of its statement is set off.")
    formats: list[InvoiceFormat] = Field(description="With xml, it has an e-invoice.")

    @property
    def title(self) -> str:
        return f"{'self-billed ' if self.self_billed else ''}{self.type.replace('_', ' ')}".capitalize()

    @property
    def sign(self) -> int:
        """Gives the factor that turns its amounts into those of its document, whose total is positive."""
        return 1 if self.self_billed == (self.type == "invoice") else -1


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
    tax_percent: str | None = Field(None, description="Null where the supplies have different taxes.")
    tax: str = "0"
    total_with_tax: str | None = Field(None, description="What is to be paid.")
    due_date: date | None = None
    cancels: str | None = Field(None, description="For a credit note, the statement whose opposite it is.")
    reason: str | None = Field(None, description="For a credit note.")
    invoices: list[Invoice] = Field(default_factory=list)

    @property
    def issue_day(self) -> date:
        return self.issued_at.astimezone(ZoneInfo(self.timezone)).date()


class StatementDocument(StatementHeading):
    issuer: Party | None = None
    customer: Party | None = None
    by_market: list[SummaryRow] = Field(default_factory=list)
    by_day: list[SummaryRow] = Field(default_factory=list)
    unsettled: list[UnsettledRow] = Field(default_factory=list)
    lines: list[StatementLine]

    @property
    def has_tax(self) -> bool:
        """Says whether any tax is stated for it, even one of zero."""
        is_taxed = any(row.tax_rule for invoice in self.invoices for row in invoice.taxes)
        return is_taxed or bool(self.tax_percent or (self.customer and self.customer.tax_percent))

    @property
    def named_customer(self) -> Party:
        """Gives the customer's details, with its registered name if it has no legal one."""
        customer = self.customer or Party()
        return customer.model_copy(update={"name": customer.name or self.name})

    def terms_of(self, invoice: Invoice) -> str:
        """Says how an invoice is paid: only ever as a part of its statement."""
        if self.cancels:
            return f"This cancels {invoice.corrects[0]} in full, with its statement {self.cancels}."
        if not (owed := Decimal(self.total_with_tax or self.total)):
            return f"Set off in full on statement {self.id}. Nothing is to be paid."
        issuer, customer = (self.issuer and self.issuer.name) or "the issuer", self.named_customer.name
        payer, payee = issuer, customer or self.participant
        if owed < 0:
            payer, payee = payee, payer
        return (
            f"Settled through statement {self.id}, on which {payer} pays {payee} "
            f"{abs(owed):,f} {self.currency} by {self.due_date}, with the reference {self.id}."
        )


class Statement(StatementHeading):
    paid: str = Field(description="Cash recorded against it so far, with the sign of the total that it pays.")
    outstanding: str = Field(description="total_with_tax − paid. What was cancelled counts as zero.")
    cancelled_by: str | None = Field(None, description="Its credit note.")
    state: Literal["unpaid", "partly_paid", "paid", "overpaid", "cancelled", "credit_note"]
