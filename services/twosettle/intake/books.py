"""A book is an auction's terms at the gate, with each participant's standing bid."""

import hashlib
import json
from collections.abc import Sequence
from typing import Any

from sqlalchemy import select

from twosettle.events.auctions import BookSealed
from twosettle.intake.tables import bids, books, forecasts
from twosettle.registry.auctions import find_auctions, heading_of
from twosettle.runtime.transaction import AnyRow, Transaction


def standing_forecast(tx: Transaction, auction: str) -> dict[str, Any] | None:
    query = select(forecasts.c.body).where(forecasts.c.auction == auction)
    body = tx.scalar(query.order_by(forecasts.c.revision.desc()).limit(1))
    return json.loads(body) if body else None


def open_terms(tx: Transaction, auction: AnyRow) -> dict[str, Any]:
    """What bidders may read before the gate."""
    forecast = standing_forecast(tx, auction.id)
    terms: dict[str, Any] = json.loads(auction.terms)
    return terms | {"forecast": forecast} if forecast else terms


def _book(tx: Transaction, auction: AnyRow, terms: str) -> BookSealed:
    query = select(bids.c.participant, bids.c.body).where(bids.c.auction == auction.id)
    standing = {row[0]: row[1] for row in tx.rows(query.order_by(bids.c.participant, bids.c.revision))}
    listed = f"[{','.join(filter(None, standing.values()))}]"
    digest = hashlib.sha256(f"{auction.id}\n{terms}\n{listed}".encode()).hexdigest()
    return BookSealed(
        auction=heading_of(auction), digest=digest, terms=json.loads(terms), bids=json.loads(listed)
    )


def seal(tx: Transaction, auctions: Sequence[str]) -> list[BookSealed]:
    events, rows = [], []
    for auction in sorted(find_auctions(tx, auctions).values(), key=lambda row: row.id):
        terms = json.dumps(open_terms(tx, auction) | json.loads(auction.hidden_terms or "{}"), sort_keys=True)
        events.append(book := _book(tx, auction, terms))
        rows.append((auction.id, tx.now(), book.digest, len(book.bids), terms))
    tx.append(books, rows)
    return events


def sealed_book(tx: Transaction, auction: AnyRow) -> BookSealed | None:
    """Built again from the stored bids, so its digest shows whether any has changed since."""
    terms = tx.scalar(select(books.c.terms).where(books.c.auction == auction.id))
    return None if terms is None else _book(tx, auction, terms)
