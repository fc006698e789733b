"""All that code outside clearing may read of it.

The tables are here for queries that join them with those of other processors. Only clearing writes to them.
"""

import json
from collections.abc import Iterable
from datetime import datetime
from typing import NamedTuple

from sqlalchemy import select

from twosettle.events.auctions import AuctionVoided, BidsSetAside, Heading, SetAside
from twosettle.processors.clearing.result import ZERO, Result, clear_book
from twosettle.processors.clearing.tables import awards
from twosettle.runtime.transaction import Transaction

__all__ = ["ZERO", "Result", "StoredAward", "awards", "clear_book", "find_award", "void_reasons"]


class StoredAward(NamedTuple):
    """`result` is a `Result` as JSON. A void auction has a code and a reason instead.

    A cancellation may come before the book, so its `book_digest` is empty.
    """

    auction: str
    cleared_at: datetime
    book_digest: str
    mechanism_version: int
    void_code: str | None
    void_reason: str | None
    result: str | None
    run: int
    set_aside: str | None

    @property
    def set_aside_bids(self) -> dict[str, SetAside]:
        return {name: SetAside(**why) for name, why in json.loads(self.set_aside or "{}").items()}

    def voided(self, auction: Heading) -> AuctionVoided:
        assert self.void_code
        return AuctionVoided(
            auction=auction, run=self.run, code=self.void_code, reason=self.void_reason or ""
        )

    def bids_set_aside(self, auction: Heading) -> BidsSetAside:
        return BidsSetAside(auction=auction, run=self.run, set_aside=self.set_aside_bids)


def find_award(tx: Transaction, auction: str) -> StoredAward | None:
    row = tx.row(select(awards).where(awards.c.auction == auction))
    return StoredAward(*row) if row else None


def void_reasons(tx: Transaction, auctions: Iterable[str]) -> dict[str, str]:
    """Says why, for each of these auctions that is void."""
    void = select(awards.c.auction, awards.c.void_reason).where(awards.c.void_code.is_not(None))
    return {row.auction: row.void_reason for row in tx.rows_in(void, awards.c.auction, auctions)}
