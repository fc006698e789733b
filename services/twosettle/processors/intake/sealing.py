"""From an auction's last marker to its book, a little at a time, while intake goes on taking bids.

Every last call comes before any sealing. So no result of a gate is known, or has freed any credit, until
all of that gate's standing bids are made.
"""

from collections.abc import Sequence

from twosettle.events.event import Event
from twosettle.processors.intake.books import seal, terms_at_gate
from twosettle.processors.intake.gates import LAST_CALL, SEAL
from twosettle.processors.intake.last_call import last_call
from twosettle.processors.intake.standing import highest_standing
from twosettle.processors.intake.tables import standing_bids
from twosettle.registry.auctions import Auction, find_auctions
from twosettle.runtime.chores import Done, add_chores
from twosettle.runtime.transaction import Transaction

BIDS_IN_STEP = 4_000
"""A step ends with the auction that brings it to this many."""


def _in_order(tx: Transaction, ids: Sequence[str]) -> list[Auction]:
    """Sorts auctions by time, which gives earlier periods the first claim on credit."""
    return sorted(find_auctions(tx, ids).values(), key=lambda each: (each.start, each.id))


def order_sealing(tx: Transaction, complete: Sequence[str]) -> None:
    add_chores(tx, "intake", LAST_CALL, [each.id for each in _in_order(tx, complete)])


def make_last_calls(tx: Transaction, ids: Sequence[str]) -> Done:
    """Decides at the gates of the first of these auctions, and queues them for sealing."""
    waiting = _in_order(tx, ids)
    highest = highest_standing(tx, standing_bids.c.market.in_({each.market for each in waiting}))
    auctions, bids = [], 0
    for auction in waiting:
        auctions.append(auction)
        bids += BIDS_IN_STEP if auction.amendments else sum(each.market == auction.market for each in highest)
        if bids >= BIDS_IN_STEP:
            break
    called = [each.id for each in auctions]
    add_chores(tx, "intake", SEAL, called)
    return Done(called, last_call(tx, auctions, highest))


def seal_books(tx: Transaction, ids: Sequence[str]) -> Done:
    """Seals and publishes the books of the first of these auctions."""
    sealed: list[str] = []
    events: list[Event] = []
    bids = 0
    for auction, terms in tx.keeping_locks(terms_at_gate(tx, _in_order(tx, ids))):
        book, count = seal(tx, auction, terms)
        sealed.append(auction.id)
        events.append(book)
        if (bids := bids + count) >= BIDS_IN_STEP:
            break
    return Done(sealed, events)
