import json
from collections.abc import Mapping, Sequence

from sqlalchemy import select

from twosettle.core.money import micros_text, text_micros
from twosettle.events.auctions import AuctionCleared, AuctionEvent, AuctionSettled
from twosettle.events.event import Event
from twosettle.events.ledger import CashRecorded, PaymentsPosted
from twosettle.processors.ledger import tables
from twosettle.processors.ledger.journal import CASH_ACCOUNT, Journal, Posting
from twosettle.runtime.processor import Incoming, Processor
from twosettle.runtime.transaction import Transaction


def _posting(event: Event | None) -> Posting:
    if isinstance(event, CashRecorded):
        amounts = {event.participant: event.amount}
        return Posting(
            f"cash:{event.id}", "cash", 1, event.currency, CASH_ACCOUNT, amounts, statement=event.statement
        )
    assert isinstance(event, AuctionEvent)
    auction = event.auction
    base = Posting(
        auction.id, "day_ahead", 1, auction.currency, auction.auctioneer, {}, auction.market, auction.start
    )
    if isinstance(event, AuctionSettled):
        final = event.state == "settled"
        return base._replace(part="real_time", version=event.version, amounts=event.real_time, is_final=final)
    return (
        base._replace(amounts=event.day_ahead, is_final=False) if isinstance(event, AuctionCleared) else base
    )


def _difference(now: Mapping[str, str], before: Mapping[str, str]) -> dict[str, int]:
    changes = {name: text_micros(amount) for name, amount in now.items()}
    for name, amount in before.items():
        changes[name] = changes.get(name, 0) - text_micros(amount)
    return changes


def handle(tx: Transaction, batch: Sequence[Incoming]) -> list[Event]:
    postings = [_posting(event) for _, event in batch]
    # One chain has one writer at a time.
    tx.lock("ledger", [""])
    rows = tx.rows_in(select(tables.postings), tables.postings.c.source, (each.source for each in postings))
    posted = {(row.source, row.part): (row.version, json.loads(row.amounts)) for row in rows}
    named = {name for each in postings for name in (each.other_side, *each.amounts)}
    journal = Journal(tx, named.union(*(amounts for _, amounts in posted.values())))
    events: list[Event] = []
    updates = {}
    for posting in tx.keeping_locks(postings):
        key = (posting.source, posting.part)
        version, before = posted.get(key, (0, {}))
        if posting.version <= version:
            continue
        changes = _difference(posting.amounts, before)
        journal.post(posting, changes, correction=version > 0)
        posted[key] = (posting.version, posting.amounts)
        updates[key] = {"version": posting.version, "amounts": json.dumps(posting.amounts)}
        changes[posting.other_side] = -sum(changes.values())
        events.append(
            PaymentsPosted(
                source=posting.source,
                part=posting.part,
                version=posting.version,
                currency=posting.currency,
                changes={name: micros_text(change) for name, change in changes.items()},
                final=posting.is_final,
            )
        )
    journal.save()
    tx.upsert(tables.postings, [{"source": key[0], "part": key[1]} | rest for key, rest in updates.items()])
    return events


PROCESSOR = Processor("ledger", ("awards", "payments"), handle, batch_records=200)
