"""Reads the books that an audit is about to clear again, and offers their clearing to spare cores."""

from collections import deque
from collections.abc import Iterable
from typing import NamedTuple

from twosettle.events.auctions import AuctionCleared, BookSealed
from twosettle.processors.clearing.queries import StoredAward, clear_book, find_award
from twosettle.processors.intake.queries import sealed_book
from twosettle.registry.auctions import Auction, require_auction
from twosettle.runtime.spare_cores import Offer
from twosettle.runtime.transaction import Transaction

BOOKS_AHEAD, BIDS_AHEAD = 100, 20_000


class AuditedAuction(NamedTuple):
    """Holds an auction with its award, the book of that award, and the clearing of the book if one is due."""

    registered: Auction
    award: StoredAward | None
    book: BookSealed | None
    clearing: Offer[AuctionCleared] | None


def _clear(book: BookSealed) -> AuctionCleared:
    return clear_book(book)[1]


class ClearingAhead:
    """Yields the auctions in order, but for those whose latest run has no award yet."""

    def __init__(self, tx: Transaction, auctions: Iterable[str]) -> None:
        self._tx, self._unread = tx, deque(auctions)
        self._read: deque[AuditedAuction] = deque()

    def read_ahead(self) -> None:
        bids = sum(len(each.book.bids) for each in self._read if each.book)
        while self._unread and len(self._read) < BOOKS_AHEAD and bids < BIDS_AHEAD:
            registered = require_auction(self._tx, self._unread.popleft())
            award, book, clearing = find_award(self._tx, registered.id), None, None
            if award and award.run < registered.run:
                continue
            if award and (award.book_digest or not award.void_code):
                book = sealed_book(self._tx, registered, award.run)
                bids += len(book.bids) if book else 0
                # A solve that ran out of time might finish now, and the auction would be void all the same.
                if book and not award.void_code:
                    clearing = Offer(_clear, book)
            self._read.append(AuditedAuction(registered, award, book, clearing))

    def __iter__(self) -> "ClearingAhead":
        return self

    def __next__(self) -> AuditedAuction:
        self.read_ahead()
        if not self._read:
            raise StopIteration
        return self._read.popleft()

    def close(self) -> None:
        for each in self._read:
            if each.clearing:
                each.clearing.withdraw()
