"""What intake has heard from the ledger: each balance, and how far each auction has come."""

import json
from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from sqlalchemy import delete, select

from twosettle.core.money import text_micros
from twosettle.events.ledger import PaymentsPosted
from twosettle.processors.intake.tables import balances, postings, unfinished
from twosettle.runtime.transaction import Transaction, chunks

BID_PARTS = ("day_ahead", "real_time")
"""What a bid's worst case is about. Other parts only move balances."""


class Account(NamedTuple):
    participant: str
    currency: str


def find_balances(tx: Transaction, names: Iterable[str]) -> dict[Account, int]:
    rows = tx.rows_in(select(balances), balances.c.account, names)
    return {Account(row.account, row.currency): row.balance for row in rows}


def tie_up_credit(tx: Transaction, currencies: dict[str, str]) -> None:
    """From now on the bids in these auctions count against their senders' limits."""
    # Sorted, so that two workers that add the same rows wait for each other in one direction.
    rows = [{"auction": auction, "currency": code} for auction, code in sorted(currencies.items())]
    tx.upsert(unfinished, rows, keep_first=True)


def awarded_to(tx: Transaction, auctions: Iterable[str]) -> dict[str, set[str] | None]:
    """Those whom the standing run involves, or None if it is void. An auction not yet posted is left out."""
    column = postings.c
    query = select(column.source, column.final, column.changes).where(column.part == "day_ahead")
    rows = tx.rows_in(query.order_by(column.version), column.source, auctions)
    return {row.source: None if row.final else set(json.loads(row.changes)) for row in rows}


def review_auctions(tx: Transaction, currencies: dict[str, str]) -> None:
    """An auction is finished while its highest run is void, or has both parts and the last is final."""
    column = postings.c
    query = select(column.source, column.run, column.part, column.final).where(column.part.in_(BID_PARTS))
    runs: dict[str, dict[int, dict[str, bool]]] = defaultdict(lambda: defaultdict(dict))
    for row in tx.rows_in(query.order_by(column.version), column.source, currencies):
        runs[row.source][row.run][row.part] = row.final
    highest = {auction: each[max(each)] for auction, each in runs.items()}
    finished = {auction for auction, final in highest.items() if "day_ahead" in final and any(final.values())}
    for batch in chunks(list(finished), 5_000):
        tx.write(delete(unfinished).where(unfinished.c.auction.in_(batch)))
    tie_up_credit(tx, {auction: code for auction, code in currencies.items() if auction not in finished})


def follow_ledger(tx: Transaction, events: Sequence[PaymentsPosted]) -> None:
    """Changes add up in any order, so each need only be counted once."""
    fresh = {(event.source, event.part, event.version): event for event in events}
    for row in tx.rows_in(select(*postings.primary_key), postings.c.source, (key[0] for key in fresh)):
        fresh.pop((row.source, row.part, row.version), None)
    moved: Counter[Account] = Counter()
    for event in fresh.values():
        for name, change in event.changes.items():
            moved[Account(name, event.currency)] += text_micros(change)
    before = find_balances(tx, {account.participant for account in moved})
    rows = [
        {"account": key.participant, "currency": key.currency, "balance": before.get(key, 0) + change}
        for key, change in moved.items()
        if change
    ]
    tx.upsert(balances, rows)
    tx.append(
        postings,
        [(*key, each.final, json.dumps(each.changes), each.run) for key, each in fresh.items()],
    )
    review_auctions(tx, {each.source: each.currency for each in fresh.values() if each.part in BID_PARTS})
