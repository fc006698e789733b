"""The events that one stage has made and the next has not yet handled, worked out from the store alone.

A copy of the database lacks whatever was on a topic at that moment. Each stage keeps what it made and what
it took, so the difference can be made again. Run this only while the workers are stopped.
"""

import json
from collections import Counter, defaultdict
from collections.abc import Iterator
from typing import Any

from sqlalchemy import select, union, update

from twosettle.core.money import micros_text
from twosettle.errors import Refusal
from twosettle.events.auctions import AuctionSettled, AuctionVoided
from twosettle.events.event import Event
from twosettle.events.ledger import CashRecorded, PaymentsPosted
from twosettle.events.operations import AuctionsOpened, MeterRegistered, OpenedPeriod
from twosettle.events.readings import Realisation, calls_series
from twosettle.processors.clearing.awards import find_award
from twosettle.processors.clearing.result import Result, clear_book
from twosettle.processors.clearing.tables import awards
from twosettle.processors.intake import tables as intake
from twosettle.processors.intake.books import sealed_book
from twosettle.processors.ledger import tables as ledger
from twosettle.processors.metering import tables as metering
from twosettle.processors.metering.publish import as_events, realise_changes
from twosettle.processors.metering.spans import Span
from twosettle.processors.settlement import tables as settlement
from twosettle.registry.auctions import auctions_where, close_gates, heading_of
from twosettle.registry.tables import auctions, cash_orders, meters
from twosettle.reports.auction import find_settlement
from twosettle.runtime.transaction import Transaction, chunks


def _has(table: Any, auction: Any) -> Any:
    return select(table.c.auction).where(table.c.auction == auction).correlate_except(table).exists()


def _is_posted(source: Any, part: str, version: Any = 1) -> Any:
    column = ledger.postings.c
    found = select(column.source).where(column.source == source, column.part == part)
    return found.where(column.version >= version).correlate_except(ledger.postings).exists()


def _is_realised(series: Any, period: Any, sequence: Any) -> Any:
    column = settlement.realisations.c
    same = (column.start == period.start, column.end == period.end, column.series == series)
    return select(column.series).where(*same, column.sequence >= sequence).exists()


def _operations(tx: Transaction) -> Iterator[Event]:
    known, column = metering.periods.c, auctions.c
    is_known = select(known.end).where(known.end == column.end, known.start == column.start).exists()
    for rows in chunks(tx.rows(select(column.start, column.end).where(~is_known).distinct()), 1_000):
        yield AuctionsOpened(periods=[OpenedPeriod(start=row.start, end=row.end) for row in rows])
    # Any one meter makes settlement look again at all that waits.
    if meter := tx.scalar(select(meters.c.id).limit(1)):
        yield MeterRegistered(meter=meter)


def _markers(tx: Transaction, partitions: int) -> Iterator[Event]:
    column = auctions.c
    unsealed = select(column.id).where(column.closed_at.is_not(None), ~_has(intake.books, column.id))
    yield from close_gates(tx, [row.id for row in tx.rows(unsealed)], partitions)


def _books(tx: Transaction) -> Iterator[Event]:
    uncleared = auctions_where(tx, _has(intake.books, auctions.c.id), ~_has(awards, auctions.c.id))
    yield from filter(None, (sealed_book(tx, auction) for auction in uncleared))


def _awards(tx: Transaction) -> Iterator[Event]:
    unposted = ~_is_posted(auctions.c.id, "day_ahead")
    unplanned = awards.c.void_code.is_(None) & ~_has(settlement.auctions, auctions.c.id)
    unheard = select(awards.c.auction).where(awards.c.auction == auctions.c.id, unposted | unplanned)
    for auction in auctions_where(tx, unheard.exists()):
        award = find_award(tx, auction.id)
        assert award
        if award.void_code:
            yield AuctionVoided(
                auction=heading_of(auction), code=award.void_code, reason=award.void_reason or ""
            )
            continue
        # Clearing does not keep the plan for the second stage, so the book is cleared again.
        book = sealed_book(tx, auction)
        assert book and award.result
        (result, cleared), stored = clear_book(book), Result.model_validate_json(award.result)
        now = (cleared.mechanism_version, result.awards, result.day_ahead)
        if now != (award.mechanism_version, stored.awards, stored.day_ahead):
            reason = f"{auction.id} now clears otherwise than it did: use the version that wrote the backup"
            raise Refusal("conflict", reason)
        yield cleared


def _realisations(tx: Transaction) -> Iterator[Event]:
    made, touched = metering.realisations.c, defaultdict(list)
    # Without its digest, a realisation counts as changed, and metering publishes it with a higher sequence.
    forget = update(metering.realisations).where(~_is_realised(made.series, made, made.sequence))
    for row in tx.write(forget.values(digest="").returning(made.series, made.start, made.end)).all():
        touched[row.series].append(Span(row.start, row.end))
    calls, series = metering.calls.c, calls_series("") + auctions.c.market
    query = select(series.label("series"), auctions.c.start, auctions.c.end, calls.version, calls.called_mwh)
    query = query.join_from(metering.calls, auctions, calls.auction == auctions.c.id)
    called = [
        Realisation(series=name, start=start, end=end, sequence=version, called_mwh=json.loads(mwh))
        for name, start, end, version, mwh in tx.rows(
            query.where(~_is_realised(series, auctions.c, calls.version))
        )
    ]
    yield from as_events(realise_changes(tx, touched) + called)


def _payments(tx: Transaction) -> Iterator[Event]:
    made = settlement.versions.c
    unposted = select(made.event).where(~_is_posted(made.auction, "real_time", made.version))
    for (text,) in tx.rows(unposted.order_by(made.version)):
        yield AuctionSettled.model_validate_json(text)
    for (text,) in tx.rows(select(cash_orders.c.body).where(~_is_posted("cash:" + cash_orders.c.id, "cash"))):
        yield CashRecorded.model_validate_json(text)


def _posting(tx: Transaction, source: str, part: Any, version: int) -> PaymentsPosted:
    query = select(ledger.postings.c.part, ledger.postings.c.amounts)
    amounts = {row.part: row.amounts for row in tx.rows(query.where(ledger.postings.c.source == source))}
    # A winner that paid nothing has no entry, and intake must still hear of it.
    changes: Counter[str] = Counter(dict.fromkeys(json.loads(amounts[part]), 0))
    currency = tx.scalar(select(auctions.c.currency).where(auctions.c.id == source))
    this = {"source": source, "part": part, "version": version}
    for entry in tx.rows(select(ledger.entries).filter_by(**this)):
        changes.update({entry.debit: -entry.amount, entry.credit: entry.amount})
        currency = entry.currency
    is_void = tx.scalar(select(awards.c.void_code).where(awards.c.auction == source)) is not None
    settled = find_settlement(tx, source, version) if part == "real_time" else None
    return PaymentsPosted(
        **this,
        currency=currency,
        changes={account: micros_text(change) for account, change in changes.items()},
        final=settled.state == "settled" if settled else is_void or part == "cash",
    )


def _postings(tx: Transaction) -> Iterator[Event]:
    sources = (ledger.entries.c, ledger.postings.c)
    made = union(*(select(each.source, each.part, each.version) for each in sources)).subquery()
    same = (intake.postings.c[column.name] == column for column in made.c)
    is_heard = select(intake.postings.c.source).where(*same).exists()
    for source, part, version in tx.rows(select(made).where(~is_heard)):
        yield _posting(tx, source, part, version)


def in_flight(tx: Transaction, bid_partitions: int) -> list[Event]:
    """An operator's decision on a held reading is not among them: that reading is simply still held."""
    stages = (_operations, _books, _awards, _realisations, _payments, _postings)
    return [*_markers(tx, bid_partitions), *(event for stage in stages for event in stage(tx))]
