"""Each participant's limit, debt, exposure and headroom: the very figures by which intake judges a bid."""

from pydantic import Field

from twosettle.core.model import Model
from twosettle.core.money import micros_text, text_micros
from twosettle.processors.intake.queries import Account, Credit
from twosettle.registry.markets import list_markets
from twosettle.registry.participants import list_participants
from twosettle.runtime.transaction import Transaction


class CreditLine(Model):
    participant: str
    currency: str
    limit: str | None
    debt: str = Field(description="What it owes. Negative where it is owed.")
    exposure: str | None = Field(description="The most that its unsettled bids could add. Null if unbounded.")
    headroom: str | None = Field(description="The limit less both. Null with no limit.")
    suspended: bool


def credit_lines(tx: Transaction, only: str | None = None) -> list[CreditLine]:
    """Gives a line for each participant and each currency that a market uses."""
    participants, lines = list_participants(tx, only), []
    currencies = sorted({market.currency for market in list_markets(tx)})
    credit = Credit(tx, {each.id for each in participants})
    for each in participants:
        limit = None if each.credit_limit is None else text_micros(each.credit_limit)
        for currency in currencies:
            debt, exposure = credit.position(Account(each.id, currency))
            headroom = None if limit is None else 0 if exposure is None else limit - debt - exposure
            line = CreditLine(
                participant=each.id,
                currency=currency,
                limit=each.credit_limit,
                debt=micros_text(debt),
                exposure=None if exposure is None else micros_text(exposure),
                headroom=None if headroom is None else micros_text(headroom),
                suspended=each.suspended,
            )
            lines.append(line)
    return lines
