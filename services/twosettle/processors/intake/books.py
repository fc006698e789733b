"""Builds an auction's book: its terms at the gate, with each participant's highest revision.

The platform signs a hash tree over the book, so that one bid can be shown to be in it.
"""

import hashlib
import json
import secrets
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from typing import Any, NamedTuple

from sqlalchemy import select

from twosettle.core.proofs import leaf, leaf_salt, tree_root
from twosettle.errors import Refusal
from twosettle.events.auctions import AuctionEvent, BookSealed
from twosettle.events.claims import book_claim
from twosettle.mechanisms.interface import Json
from twosettle.processors.intake.revisions import highest_revisions
from twosettle.processors.intake.set_aside import AT_THE_GATE
from twosettle.processors.intake.tables import bids, books, forecasts, is_highest, seals, set_aside
from twosettle.registry.auctions import Auction, generator_of, heading_of
from twosettle.registry.markets import find_markets
from twosettle.registry.runs import terms_of_run
from twosettle.registry.tables import amendments
from twosettle.registry.terms import filled_terms, laid_over, timed_terms
from twosettle.runtime.platform_key import platform_key
from twosettle.runtime.transaction import Transaction, chunks


class Seal(NamedTuple):
    auction: str
    salt: str
    """With it, a participant could test guesses at its rivals' bids. Each sees only its own `leaf_salt`."""
    root: str
    signature: str


def leaves_of(salt: str, bodies: Mapping[str, str]) -> list[str]:
    """Gives the tree's leaves in order of hash, so that a place in it says nothing of a name."""
    return sorted(leaf(leaf_salt(salt, name), name, body) for name, body in bodies.items())


def keep_seal(tx: Transaction, auction: str, terms: str, bodies: Mapping[str, str]) -> None:
    salt = secrets.token_hex(16)
    root = tree_root(leaves_of(salt, bodies))
    tx.append(seals, [Seal(auction, salt, root, platform_key(tx).sign(book_claim(auction, terms, root)))])


def find_seal(tx: Transaction, auction: str) -> Seal | None:
    row = tx.row(select(seals).where(seals.c.auction == auction))
    return Seal(*row) if row else None


FORECASTS_AT_ONCE = 100


class BookText(AuctionEvent):
    """Goes out as a `BookSealed`. Its bids stay the stored text, since objects take many times the memory."""

    topic = BookSealed.topic
    digest: str
    terms: dict[str, Any]
    listed: str

    def as_json(self) -> bytes:
        empty = BookSealed(auction=self.auction, run=self.run, digest=self.digest, terms=self.terms, bids=[])
        return b"".join([empty.as_json().removesuffix(b"[]}"), self.listed.encode(), b"}"])

    def opened(self, tx: Transaction) -> BookSealed:
        """Gives the book as its mechanism reads it, with a stored grid written out."""
        terms = filled_terms(tx, self.auction, self.terms)
        return BookSealed.model_validate_json(self.as_json()).model_copy(update={"terms": terms})


def _is_for_former_generator(tx: Transaction, auction: str, sender: str, revision: int) -> bool:
    """Says whether an amendment gave the auction another generator after this forecast was sent."""
    sent_at = select(forecasts.c.received_at).filter_by(
        auction=auction, participant=sender, revision=revision
    )
    later = select(amendments.c.terms).where(
        amendments.c.auction == auction, amendments.c.at >= sent_at.scalar_subquery()
    )
    return any("generator" in json.loads(row.terms) for row in tx.rows(later))


def current_forecasts(tx: Transaction, auctions: Sequence[Auction]) -> dict[str, Json]:
    """Finds, by auction, the highest revision of the forecast that the market's forecaster has sent."""
    generators = {each.id: generator_of(tx, each) for each in auctions}
    if not (selling := [each for each in auctions if generators[each.id]]):
        return {}
    markets = find_markets(tx, (each.market for each in selling))
    wanted = [
        (each.id, markets[each.market].forecaster_of(generators[each.id] or "") or "") for each in selling
    ]
    found = highest_revisions(tx, forecasts, wanted)
    amended = {each.id for each in selling if each.amendments}
    return {
        auction: json.loads(each.body or "")
        for (auction, sender), each in found.items()
        if not (auction in amended and _is_for_former_generator(tx, auction, sender, each.revision))
    }


def _public(auction: Auction, forecast: Json | None) -> Json:
    terms: Json = json.loads(auction.terms)
    # Clearing names the fault, and voids this auction alone.
    with suppress(Refusal):
        terms = timed_terms(auction, terms)
    return terms | {"forecast": forecast} if forecast else terms


def public_terms(tx: Transaction, auction: Auction) -> Json:
    """Gives the terms that bidders may read before the gate. A stored grid stays a digest."""
    return _public(auction, current_forecasts(tx, [auction]).get(auction.id))


def open_terms(tx: Transaction, auction: Auction) -> Json:
    """Gives the public terms as the mechanism reads them."""
    return filled_terms(tx, auction, public_terms(tx, auction))


def terms_at_gate(tx: Transaction, auctions: Sequence[Auction]) -> Iterator[tuple[Auction, str]]:
    """Yields each auction with the terms, as JSON, that its book would have if the gate closed now."""
    for batch in chunks(auctions, FORECASTS_AT_ONCE):
        submitted = current_forecasts(tx, batch)
        for auction in batch:
            terms = _public(auction, submitted.get(auction.id)) | json.loads(auction.hidden_terms or "{}")
            yield auction, json.dumps(terms, sort_keys=True)


def book_bodies(tx: Transaction, auction: str) -> dict[str, str]:
    """Gives the text of each bid in the book, in order of participant."""
    left_out = select(set_aside.c.participant).where(
        set_aside.c.auction == auction, set_aside.c.run == AT_THE_GATE
    )
    column = bids.c
    query = select(column.participant, column.body).where(
        column.auction == auction, column.participant.not_in(left_out)
    )
    if tx.is_sqlite:
        query = query.where(is_highest(bids))
    else:
        # One walk along the index, where `is_highest` would probe it for each bid.
        query = query.prefix_with("DISTINCT ON (participant)")
        query = query.order_by(column.participant.desc(), column.revision.desc())
    return dict(sorted([(name, body) for name, body in tx.rows(query) if body is not None]))


def _book(auction: Auction, run: int, terms: str, bodies: dict[str, str]) -> BookText:
    listed = f"[{','.join(bodies.values())}]"
    digest = hashlib.sha256(f"{auction.id}\n{terms}\n{listed}".encode()).hexdigest()
    return BookText(
        auction=heading_of(auction), run=run, digest=digest, terms=json.loads(terms), listed=listed
    )


def seal(tx: Transaction, auction: Auction, terms: str) -> tuple[BookText, int]:
    """Stores and signs an auction's book. Returns it with the number of its bids."""
    bodies = book_bodies(tx, auction.id)
    keep_seal(tx, auction.id, terms, bodies)
    book = _book(auction, 1, terms, bodies)
    tx.append(books, [(auction.id, tx.now(), book.digest, len(bodies), terms)])
    return book, len(bodies)


def sealed_terms(tx: Transaction, auction: str, changes: Json) -> str | None:
    """Gives the terms of a sealed book as JSON, with a run's changes laid over them."""
    terms: str | None = tx.scalar(select(books.c.terms).where(books.c.auction == auction))
    return json.dumps(laid_over(json.loads(terms), changes), sort_keys=True) if terms and changes else terms


def book_text(tx: Transaction, auction: Auction, run: int, changes: Json | None = None) -> BookText | None:
    """Builds a sealed book again from the stored bids, so that its digest shows whether any has changed."""
    terms = sealed_terms(tx, auction.id, terms_of_run(tx, auction.id, run) if changes is None else changes)
    return None if terms is None else _book(auction, run, terms, book_bodies(tx, auction.id))


def sealed_book(tx: Transaction, auction: Auction, run: int | None = None) -> BookSealed | None:
    """Gives the book of a run, by default the highest, ready to be cleared."""
    text = book_text(tx, auction, run or auction.run)
    return text.opened(tx) if text else None
