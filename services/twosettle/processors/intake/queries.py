"""All that code outside intake may read of it.

The tables are here for queries that join them with those of other processors. Only intake writes to them.
"""

import json
from collections.abc import Iterable
from datetime import datetime, timedelta
from typing import Literal, NamedTuple

from sqlalchemy import func, select

from twosettle.core.model import Model
from twosettle.events.fields import Instant
from twosettle.events.proof import Mandate
from twosettle.mechanisms.interface import Json
from twosettle.processors.intake.books import (
    BookText,
    Seal,
    book_bodies,
    book_text,
    current_forecasts,
    find_seal,
    leaves_of,
    public_terms,
    sealed_book,
    sealed_terms,
    terms_at_gate,
)
from twosettle.processors.intake.checker import BidChecker, CheckedStanding, CheckResult, Submission
from twosettle.processors.intake.checks import CheckedBid, with_capacity
from twosettle.processors.intake.credit import Credit
from twosettle.processors.intake.overlaps import (
    Claim,
    Overlaps,
    claimed,
    meters_in_use,
    portfolio_refusals,
    possible_claims,
    rivals_of,
    sells_energy,
    settles_whole_meter,
)
from twosettle.processors.intake.plants import find_plants
from twosettle.processors.intake.postings import Account, awarded_to
from twosettle.processors.intake.reruns import unfit_winners
from twosettle.processors.intake.revisions import Revision, highest_revisions
from twosettle.processors.intake.set_aside import find_set_aside
from twosettle.processors.intake.standing import StandingRevision, covering, highest_standing
from twosettle.processors.intake.tables import (
    bids,
    books,
    forecasts,
    postings,
    receipts,
    set_aside,
    shown_revision,
    standing_bids,
)
from twosettle.registry.signed import MESSAGES
from twosettle.registry.tables import auctions
from twosettle.runtime.transaction import Transaction

__all__ = [
    "Account",
    "BidChecker",
    "BidSetAside",
    "BookText",
    "CheckResult",
    "CheckedBid",
    "CheckedStanding",
    "Claim",
    "Credit",
    "Overlaps",
    "Placed",
    "Revision",
    "Seal",
    "Sent",
    "StandingRevision",
    "Submission",
    "awarded_to",
    "bids",
    "book_bodies",
    "book_text",
    "books",
    "claimed",
    "covering",
    "current_forecasts",
    "find_placed",
    "find_plants",
    "find_seal",
    "find_set_aside",
    "forecasts",
    "highest_revisions",
    "highest_standing",
    "last_message_under_mandate",
    "lately_set_aside",
    "leaves_of",
    "meters_in_use",
    "portfolio_refusals",
    "possible_claims",
    "postings",
    "public_terms",
    "receipts",
    "rivals_of",
    "sealed_book",
    "sealed_terms",
    "sells_energy",
    "set_aside",
    "settles_whole_meter",
    "shown_revision",
    "standing_bids",
    "terms_at_gate",
    "unfit_winners",
    "with_capacity",
]


SET_ASIDE_SHOWN_FOR = timedelta(days=2)
Sent = Literal["bid", "forecast"]


class Placed(NamedTuple):
    """A sender's highest revision. A withdrawal has no body."""

    revision: int
    body: Json | None
    message: str


def find_placed(tx: Transaction, sender: str, sent: Sent, auctions: Iterable[str]) -> dict[str, Placed]:
    """Finds a sender's highest revision in each of these auctions that has one."""
    column = (bids if sent == "bid" else forecasts).c
    query = select(column.auction, column.revision, column.body, column.message)
    query = query.where(column.participant == sender).order_by(column.revision)
    last = {row.auction: row for row in tx.rows_in(query, column.auction, auctions)}
    return {
        name: Placed(row.revision, json.loads(row.body or "null"), row.message) for name, row in last.items()
    }


def last_message_under_mandate(tx: Transaction, mandate: Mandate, since: datetime) -> datetime | None:
    """Finds the broker's time for the last message that a mandate has let in, if it came `since`."""
    kept, answered = MESSAGES["bids"].c, receipts.c
    query = select(func.max(kept.received_at)).where(kept.sender == mandate.agent, kept.received_at >= since)
    its_receipt = (answered.sender == kept.sender, answered.id == kept.id)
    last: datetime | None = tx.scalar(
        query.where(*its_receipt, answered.receipt.contains(f'"mandate":"{mandate.id}"'))
    )
    return last


class BidSetAside(Model):
    auction: str
    participant: str
    code: str
    reason: str
    at: Instant


def lately_set_aside(tx: Transaction, limit: int) -> list[BidSetAside]:
    column = set_aside.c
    query = select(*(column[name] for name in BidSetAside.model_fields)).join(
        auctions, auctions.c.id == column.auction
    )
    query = query.where(
        column.at > tx.now() - SET_ASIDE_SHOWN_FOR, (column.run == 0) | (column.run == auctions.c.run)
    )
    rows = tx.rows(query.order_by(column.at.desc(), column.auction, column.participant).limit(limit))
    return [BidSetAside(**row._asdict()) for row in rows]
