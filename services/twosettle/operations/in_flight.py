"""Works out, from the store alone, the events that one stage has made and the next has not yet handled.

A copy of the database lacks whatever was on a topic at that moment. Each stage keeps what it made and what
it took, so the difference can be made again. Run this only while the workers are stopped.
"""

import json
from collections import Counter, defaultdict
from collections.abc import Iterator
from datetime import timedelta
from typing import Any

from sqlalchemy import ColumnElement, Table, select, union

from twosettle import mechanisms
from twosettle.audit.resettling import unheard_realisations
from twosettle.billing.orders import Order, find_orders, read_order
from twosettle.billing.tables import orders
from twosettle.core.money import micros_text
from twosettle.errors import Refusal
from twosettle.events.auctions import AuctionSettled
from twosettle.events.event import Event
from twosettle.events.ledger import AUCTION_PARTS, LedgerPart, PaymentsPosted
from twosettle.events.operations import AuctionsOpened, MeterRegistered
from twosettle.events.readings import MeterReassigned, Realisation, calls_series, realised_calls
from twosettle.events.trades import PortfolioChanged
from twosettle.mechanisms import PORTFOLIOS
from twosettle.processors.clearing.queries import Result, StoredAward, awards, clear_book, find_award
from twosettle.processors.dispatch import queries as dispatch
from twosettle.processors.intake import queries as intake
from twosettle.processors.intake.queries import book_text, sealed_book
from twosettle.processors.ledger import queries as ledger
from twosettle.processors.metering import queries as metering
from twosettle.processors.metering.queries import Span, as_events, realise_lost
from twosettle.processors.settlement import queries as settlement
from twosettle.registry.auctions import Auction, auctions_where, close_gates, heading_of, require_auction
from twosettle.registry.meters import list_strikes, reassignments_by_meter
from twosettle.registry.opening import announce
from twosettle.registry.portfolios import portfolio_ids
from twosettle.registry.runs import cancellation_of, list_runs
from twosettle.registry.tables import auctions, meters
from twosettle.runtime.transaction import Transaction, chunks
from twosettle.views.portfolio.trades import trades_not_heard
from twosettle.views.settled import find_version


def _has(table: Table, run: Any = None) -> ColumnElement[bool]:
    """Makes the condition that the table has a row for the auction, of that run or a later one."""
    found = select(table.c.auction).where(table.c.auction == auctions.c.id).correlate_except(table)
    return (found if run is None else found.where(table.c.run >= run)).exists()


def _is_posted(source: Any, part: str, version: Any = 1) -> Any:
    column = ledger.postings.c
    found = select(column.source).where(column.source == source, column.part == part)
    return found.where(column.version >= version).correlate_except(ledger.postings).exists()


def _operations(tx: Transaction) -> Iterator[Event]:
    known, column = metering.periods.c, auctions.c
    is_known = select(known.end).where(known.end == column.end, known.start == column.start).exists()
    # A whole day is never known as such, but as its periods.
    for event in announce(auctions_where(tx, ~is_known)):
        rows = tx.rows_in(select(known.start, known.end), known.end, (each.end for each in event.periods))
        heard = {(row.start, row.end) for row in rows}
        if unheard := [each for each in event.periods if (each.start, each.end) not in heard]:
            yield AuctionsOpened(periods=unheard)
    # Any one meter makes settlement look again at all that waits.
    if meter := tx.scalar(select(meters.c.id).limit(1)):
        yield MeterRegistered(meter=meter)
    yield from list_strikes(tx)
    # Nothing shows which change to a portfolio settlement has seen. A period that is right stays as it is.
    yield from (PortfolioChanged(market=market) for market in portfolio_ids(tx))
    for meter, changes in reassignments_by_meter(tx).items():
        yield MeterReassigned(meter=meter, since=min(each.since for each in changes))


def _markers(tx: Transaction, partitions: int) -> Iterator[Event]:
    column = auctions.c
    is_closed = (column.closed_at.is_not(None), column.mechanism.not_in(PORTFOLIOS))
    unsealed = select(column.id).where(*is_closed, ~_has(intake.books))
    yield from close_gates(tx, [row.id for row in tx.rows(unsealed)], partitions)


def _books(tx: Transaction) -> Iterator[Event]:
    for auction in auctions_where(
        tx, _has(intake.books) | auctions.c.cancelled, ~_has(awards, auctions.c.run)
    ):
        if auction.cancelled:
            yield cancellation_of(auction, list_runs(tx, auction.id)[-1].reason)
        elif book := book_text(tx, auction, auction.run):
            yield book


def _with_awards(tx: Transaction, *conditions: ColumnElement[bool]) -> Iterator[tuple[Auction, StoredAward]]:
    found = select(awards.c.auction).where(awards.c.auction == auctions.c.id, *conditions)
    for auction in auctions_where(tx, found.exists()):
        if award := find_award(tx, auction.id):
            yield auction, award


def _awards(tx: Transaction) -> Iterator[Event]:
    unposted = ~_is_posted(auctions.c.id, "day_ahead", awards.c.run)
    unplanned = ~_has(settlement.auctions, awards.c.run)
    for auction, award in _with_awards(tx, unposted | unplanned):
        if award.void_code:
            yield award.voided(heading_of(auction))
            continue
        # Clearing does not keep the plan for the second stage, so the book is cleared again.
        book = sealed_book(tx, auction, award.run)
        assert book and award.result
        (result, cleared), stored = clear_book(book), Result.model_validate_json(award.result)
        now = (cleared.mechanism_version, result.awards, result.day_ahead)
        if now != (award.mechanism_version, stored.awards, stored.day_ahead):
            reason = f"{auction.id} now clears otherwise than it did: use the version that wrote the backup"
            raise Refusal("conflict", reason)
        yield cleared


def _awards_to_dispatch(tx: Transaction) -> Iterator[Event]:
    """Yields what dispatch lacks of periods that have not ended. No book is cleared again for its sake."""
    unheard = (auctions.c.end > tx.now(), ~_has(dispatch.awards, awards.c.run))
    for auction, award in _with_awards(tx, *unheard):
        if not mechanisms.find(auction.mechanism).gives_instructions:
            continue
        if award.void_code:
            yield award.voided(heading_of(auction))
        elif cleared := settlement.find_cleared(tx, auction.id):
            yield cleared


def _set_aside(tx: Transaction) -> Iterator[Event]:
    for auction, award in _with_awards(
        tx, awards.c.set_aside.is_not(None), ~_has(intake.set_aside, awards.c.run)
    ):
        yield award.bids_set_aside(heading_of(auction))


def _unheard_calls(tx: Transaction) -> Iterator[Realisation]:
    calls = metering.calls.c
    query = select(auctions.c.market, auctions.c.start, auctions.c.end, calls.version, calls.called_mwh)
    query = query.join_from(metering.calls, auctions, calls.auction == auctions.c.id)
    for rows in chunks(tx.rows(query), 100):
        known = settlement.known_realisations(tx, (row.start for row in rows))
        for market, start, end, version, mwh in rows:
            heard = known[start, end].light.get(calls_series(market))
            if heard is None or heard.sequence < version:
                yield realised_calls(market, start, end, version, json.loads(mwh))


def _realisations(tx: Transaction) -> Iterator[Event]:
    lost = defaultdict(list)
    for (day,) in tx.rows(select(metering.published.c.day).distinct()):
        for series, period in unheard_realisations(tx, Span(day, day + timedelta(days=1))):
            lost[series].append(period)
    yield from as_events(realise_lost(tx, lost), list(_unheard_calls(tx)))
    yield from metering.trade_events(trades_not_heard(tx))


def _unposted_orders(tx: Transaction) -> Iterator[Order]:
    posted = select(ledger.postings).where(
        ledger.postings.c.source == orders.c.source, ledger.postings.c.version >= orders.c.version
    )
    rows = tx.rows(select(orders.c.body).where(~posted.exists()).order_by(orders.c.version))
    return (read_order(row.body) for row in rows)


def _posting(tx: Transaction, source: str, part: LedgerPart, version: int) -> ledger.Posting:
    """Works a posting out again from the order, the award or the settlement that the ledger was given."""
    if part not in AUCTION_PARTS:
        made = ledger.postings_of(find_orders(tx, source)[version - 1])
    elif (auction := require_auction(tx, source)).mechanism in PORTFOLIOS or part not in ("day_ahead", "fee"):
        made = ledger.postings_of(find_version(tx, source, version))
    else:
        made = ledger.award_postings(heading_of(auction), version, is_void=_is_void(tx, source, version))
    return next(each for each in made if each.part == part)


def _posted_again(tx: Transaction, source: str, part: LedgerPart, version: int) -> PaymentsPosted:
    last = tx.rows(select(ledger.postings).filter_by(source=source, part=part))[0]
    # A winner that paid nothing has no entry, and intake must still hear of it.
    changes: Counter[str] = Counter(dict.fromkeys(json.loads(last.amounts), 0))
    for entry in tx.rows(select(ledger.entries).filter_by(source=source, part=part, version=version)):
        changes.update({entry.debit: -entry.amount, entry.credit: entry.amount})
    texts = {account: micros_text(change) for account, change in changes.items()}
    return _posting(tx, source, part, version).posted(texts)


def _is_void(tx: Transaction, auction: str, run: int) -> bool:
    """Returns whether the highest run is this one and is void. No other decides what credit is held."""
    award = find_award(tx, auction)
    return award is not None and award.run == run and award.void_code is not None


def _payments(tx: Transaction) -> Iterator[Event]:
    made = settlement.versions.c
    unposted = select(made.event).where(~_is_posted(made.auction, "real_time", made.version))
    for (text,) in tx.rows(unposted.order_by(made.version)):
        yield AuctionSettled.model_validate_json(text)
    yield from _unposted_orders(tx)


def _postings(tx: Transaction) -> Iterator[Event]:
    sources = (ledger.entries.c, ledger.postings.c)
    made = union(*(select(each.source, each.part, each.version) for each in sources)).subquery()
    same = (intake.postings.c[column.name] == column for column in made.c)
    is_heard = select(intake.postings.c.source).where(*same).exists()
    for source, part, version in tx.rows(select(made).where(~is_heard)):
        yield _posted_again(tx, source, part, version)


def in_flight(tx: Transaction, bid_partitions: int) -> list[Event]:
    """Returns the events on their way. A decision on a held reading is not among them: the store has none."""
    stages = (
        _operations,
        _books,
        _awards,
        _awards_to_dispatch,
        _set_aside,
        _realisations,
        _payments,
        _postings,
    )
    return [*_markers(tx, bid_partitions), *(event for stage in stages for event in stage(tx))]
