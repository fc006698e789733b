"""A book is an auction's terms at the gate, with each participant's standing bid."""

import hashlib
import json
from collections.abc import Sequence
from typing import Any

from sqlalchemy import select

from twosettle.events.auctions import AuctionEvent, BookSealed
from twosettle.processors.intake.tables import bids, books, forecasts
from twosettle.registry.auctions import Auction, find_auctions, heading_of
from twosettle.runtime.transaction import Transaction


class BookText(AuctionEvent):
    """Goes out as a `BookSealed`. Its bids stay the stored text, since objects take many times the memory."""

    topic = BookSealed.topic
    digest: str
    terms: dict[str, Any]
    listed: str

    def as_json(self) -> bytes:
        empty = BookSealed(auction=self.auction, digest=self.digest, terms=self.terms, bids=[]).as_json()
        return b"".join([empty.removesuffix(b"[]}"), self.listed.encode(), b"}"])


def standing_forecast(tx: Transaction, auction: str) -> dict[str, Any] | None:
    query = select(forecasts.c.body).where(forecasts.c.auction == auction)
    body = tx.scalar(query.order_by(forecasts.c.revision.desc()).limit(1))
    return json.loads(body) if body else None


def open_terms(tx: Transaction, auction: Auction) -> dict[str, Any]:
    """What bidders may read before the gate."""
    forecast = standing_forecast(tx, auction.id)
    terms: dict[str, Any] = json.loads(auction.terms)
    return terms | {"forecast": forecast} if forecast else terms


def _book(tx: Transaction, auction: Auction, terms: str) -> tuple[BookText, int]:
    """With the number of its bids."""
    query = select(bids.c.participant, bids.c.body).where(bids.c.auction == auction.id)
    standing = {
        row.participant: row.body for row in tx.rows(query.order_by(bids.c.participant, bids.c.revision))
    }
    bodies = list(filter(None, standing.values()))
    listed = f"[{','.join(bodies)}]"
    digest = hashlib.sha256(f"{auction.id}\n{terms}\n{listed}".encode()).hexdigest()
    book = BookText(auction=heading_of(auction), digest=digest, terms=json.loads(terms), listed=listed)
    return book, len(bodies)


def seal(tx: Transaction, auctions: Sequence[str]) -> list[BookText]:
    events, rows = [], []
    for auction in sorted(find_auctions(tx, auctions).values(), key=lambda row: row.id):
        terms = json.dumps(open_terms(tx, auction) | json.loads(auction.hidden_terms or "{}"), sort_keys=True)
        book, count = _book(tx, auction, terms)
        events.append(book)
        rows.append((auction.id, tx.now(), book.digest, count, terms))
    tx.append(books, rows)
    return events


def sealed_book(tx: Transaction, auction: Auction) -> BookSealed | None:
    """Built again from the stored bids, so its digest shows whether any has changed since."""
    terms = tx.scalar(select(books.c.terms).where(books.c.auction == auction.id))
    return None if terms is None else BookSealed.model_validate_json(_book(tx, auction, terms)[0].as_json())
