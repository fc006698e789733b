"""Takes an auction from its last gate marker to its book, in steps, while intake goes on taking bids.

First come the decisions at the gate: standing bids are made, the suspended are left out, and under amended
terms credit is checked again. All of those come before any sealing. So no result of a gate is known, or has
freed any credit, until all of that gate's standing bids are made.
"""

import json
from collections.abc import Iterator, Sequence
from contextlib import suppress
from datetime import datetime

from sqlalchemy import select, update

from twosettle.errors import Refusal
from twosettle.events.auctions import SetAside
from twosettle.events.event import Event
from twosettle.events.receipts import Receipt
from twosettle.mechanisms import spans_periods
from twosettle.mechanisms.book import read_bid
from twosettle.processors.intake.books import seal, terms_at_gate
from twosettle.processors.intake.checks import CheckedBid, check_bid, worst_micros
from twosettle.processors.intake.credit import Credit, with_limits
from twosettle.processors.intake.gates import DECIDE, SEAL
from twosettle.processors.intake.postings import review_auctions, tie_up_credit
from twosettle.processors.intake.register import Admission
from twosettle.processors.intake.revisions import Revision, highest_revisions
from twosettle.processors.intake.set_aside import AT_THE_GATE, set_bids_aside
from twosettle.processors.intake.standing import (
    StandingRevision,
    covering,
    highest_standing,
    stopped_for_work,
)
from twosettle.processors.intake.tables import bids, is_highest, standing_bids
from twosettle.registry.auctions import Auction, find_auctions, rules_of
from twosettle.registry.mandates import Mandates
from twosettle.registry.markets import find_markets
from twosettle.registry.participants import Suspensions, find_participants
from twosettle.runtime.chores import Done, add_chores
from twosettle.runtime.recovery.promises import was_in_book
from twosettle.runtime.transaction import Transaction

BIDS_IN_STEP = 4_000
"""A step ends with the auction that brings it to this many."""


def _closing_time(tx: Transaction, auction: Auction) -> datetime:
    return min(filter(None, (auction.gate, auction.closed_at, tx.now())))


class _GateDecisions:
    def __init__(self, tx: Transaction, auctions: Sequence[Auction]) -> None:
        self._tx, self._auctions = tx, auctions
        suspensions = Suspensions(tx, min(_closing_time(tx, each) for each in auctions))
        self._suspended = {each.id: suspensions.everyone_at(_closing_time(tx, each)) for each in auctions}
        self.left_out: dict[str, dict[str, Refusal]] = {each.id: {} for each in auctions}

    def leave_out_the_suspended(self) -> None:
        wanted = [(auction, name) for auction, names in self._suspended.items() for name in names]
        for (auction, name), bid in highest_revisions(self._tx, bids, wanted).items():
            if bid.body:
                self.left_out[auction][name] = self._suspended[auction][name]

    def _repriced(self, auction: Auction) -> Iterator[CheckedBid]:
        query = select(bids.c.participant, bids.c.revision, bids.c.body, bids.c.worst_payment)
        rows = self._tx.rows(
            query.where(bids.c.auction == auction.id, bids.c.body.is_not(None), is_highest(bids))
        )
        registered = find_participants(self._tx, (row.participant for row in rows))
        for name, revision, body, before in self._tx.keeping_locks(rows):
            # Clearing sets aside a bid that the new terms refuse.
            with suppress(Refusal):
                rules = rules_of(self._tx, auction)
                worst = worst_micros(rules, auction, read_bid(rules.mechanism, rules.terms, json.loads(body)))
                if worst != before and name not in self.left_out[auction.id]:
                    yield CheckedBid(auction, registered[name], revision, False, body, worst)

    def repriced(self) -> list[CheckedBid]:
        """Finds the bids whose worst case an amendment, such as a higher cap, has changed."""
        return [item for each in self._auctions if each.amendments for item in self._repriced(each)]

    def check_credit(self, items: Sequence[CheckedBid]) -> None:
        """Stores each bid's new worst case, or leaves the bid out if that passes the credit limit."""
        credit = Credit(self._tx, with_limits(item.participant for item in items))
        for item in items:
            try:
                if was_in_book(item.auction.id, item.participant.id):
                    credit.hold(item)
                else:
                    credit.spend(item)
            except Refusal as refusal:
                self.left_out[item.auction.id][item.participant.id] = refusal
            else:
                this = {
                    "auction": item.auction.id,
                    "participant": item.participant.id,
                    "revision": item.revision,
                }
                self._tx.write(update(bids).filter_by(**this).values(worst_payment=item.worst_payment))

    def standing_items(
        self, highest: Sequence[StandingRevision]
    ) -> Iterator[tuple[CheckedBid, StandingRevision]]:
        """Checks each standing bid that is due against its auction, and leaves out those that fail."""
        if not highest:
            return
        registered = find_participants(self._tx, (each.participant for each in highest))
        stopped = stopped_for_work(self._tx, highest)
        mandates = Mandates(self._tx, [(each.agent, each.participant) for each in highest if each.agent])
        whole_days = (each.market for each in self._auctions if spans_periods(each.mechanism))
        calendars = {name: market.calendar for name, market in find_markets(self._tx, whole_days).items()}
        for auction in self._auctions:
            due = covering(self._tx, auction, highest)
            own = highest_revisions(self._tx, bids, [(auction.id, name) for name in due])
            for name, standing in self._tx.keeping_locks(sorted(due.items())):
                before = own.get((auction.id, name), Revision())
                if not before.leaves_it_to_standing_bid:
                    continue
                try:
                    if refusal := self._suspended[auction.id].get(name) or stopped.get(standing):
                        raise refusal
                    if standing.agent:
                        # Or an agent could go on bidding for ever, by what it left behind.
                        mandates.require(standing.agent, name, _closing_time(self._tx, auction))
                    rules = rules_of(self._tx, auction)
                    bid = standing.bid_for(auction, calendars.get(auction.market))
                    revision = before.revision + 1 if before.number else 0
                    yield check_bid(rules, auction, registered[name], revision, bid), standing
                except Refusal as refusal:
                    self.left_out[auction.id][name] = refusal

    def make_standing_bids(self, items: Sequence[tuple[CheckedBid, StandingRevision]]) -> None:
        """Stores the standing bids whose meters and credit are free, and leaves out the others."""
        admission = Admission(self._tx, [item for item, _ in items])
        rows, currencies = [], {}
        for item, standing in self._tx.keeping_locks(items):
            auction, name = item.auction, item.participant.id
            try:
                admission.admit(item, was_in_book(auction.id, name))
            except Refusal as refusal:
                self.left_out[auction.id][name] = refusal
                continue
            made = (auction.id, name, item.revision, item.body, item.worst_payment)
            rows.append((*made, standing.message, standing.received_at, 0, item.revision > 0, standing.agent))
            currencies[auction.id] = auction.currency
        self._tx.append(bids, rows)
        tie_up_credit(self._tx, currencies)


def _decide(
    tx: Transaction, auctions: Sequence[Auction], highest: Sequence[StandingRevision]
) -> list[Receipt]:
    """Makes the decisions at these auctions' gates, and returns the receipts for the bids left out.

    `highest` has the standing bids of the auctions' markets.
    """
    decisions = _GateDecisions(tx, auctions)
    decisions.leave_out_the_suspended()
    repriced, standing = decisions.repriced(), list(decisions.standing_items(highest))
    cancelled = {each.id: each.currency for each in auctions if each.cancelled}
    # The costly checks are done by now. Most gates need no more, and so hold up nobody.
    if repriced or standing or cancelled or any(decisions.left_out.values()):
        tx.lock("intake")
    decisions.check_credit(repriced)
    decisions.make_standing_bids(standing)
    # A cancellation may have been posted before intake read the last bids.
    review_auctions(tx, cancelled)
    receipts = []
    for auction, refusals in decisions.left_out.items():
        why = {name: SetAside.of(refusal) for name, refusal in refusals.items()}
        receipts += set_bids_aside(tx, auction, AT_THE_GATE, why)
    return receipts


def _in_order(tx: Transaction, ids: Sequence[str]) -> list[Auction]:
    """Sorts auctions by time, which gives earlier periods the first claim on credit."""
    return sorted(find_auctions(tx, ids).values(), key=lambda each: (each.start, each.id))


def order_sealing(tx: Transaction, complete: Sequence[str]) -> None:
    add_chores(tx, "intake", DECIDE, [each.id for each in _in_order(tx, complete)])


def decide_at_gates(tx: Transaction, ids: Sequence[str]) -> Done:
    """Decides at the gates of the first of these auctions, and queues them for sealing."""
    waiting = _in_order(tx, ids)
    highest = highest_standing(tx, standing_bids.c.market.in_({each.market for each in waiting}))
    auctions, bid_count = [], 0
    for auction in waiting:
        auctions.append(auction)
        bid_count += (
            BIDS_IN_STEP if auction.amendments else sum(each.market == auction.market for each in highest)
        )
        if bid_count >= BIDS_IN_STEP:
            break
    decided = [each.id for each in auctions]
    add_chores(tx, "intake", SEAL, decided)
    return Done(decided, _decide(tx, auctions, highest))


def seal_books(tx: Transaction, ids: Sequence[str]) -> Done:
    """Seals and publishes the books of the first of these auctions."""
    sealed: list[str] = []
    events: list[Event] = []
    bid_count = 0
    for auction, terms in tx.keeping_locks(terms_at_gate(tx, _in_order(tx, ids))):
        book, count = seal(tx, auction, terms)
        sealed.append(auction.id)
        events.append(book)
        if (bid_count := bid_count + count) >= BIDS_IN_STEP:
            break
    return Done(sealed, events)
