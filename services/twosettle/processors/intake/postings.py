"""What intake has heard from the ledger: each balance, and how far each auction has come."""

import json
from collections import Counter, defaultdict
from collections.abc import Collection, Iterable, Sequence
from typing import NamedTuple

from pydantic_core import from_json, to_json
from sqlalchemy import and_, delete, func, null, select, tuple_, union_all

from twosettle.core.money import text_micros
from twosettle.events.ledger import PaymentsPosted
from twosettle.processors.intake.tables import balances, postings, uncounted, unfinished
from twosettle.runtime.chores import Done, add_chores
from twosettle.runtime.transaction import Transaction, chunks

BID_PARTS = ("day_ahead", "real_time")
"""What a bid's worst case is about. Other parts only move balances."""
COUNT = "count"
POSTINGS_COUNTED_AT_ONCE = 16


class Account(NamedTuple):
    participant: str
    currency: str


_UNCOUNTED = uncounted.join(postings, and_(*(key == postings.c[key.name] for key in uncounted.primary_key)))


def _moved(rows: Iterable[tuple[str, str]], names: Collection[str] | None = None) -> dict[Account, int]:
    """Adds up postings by account. Each row is a currency and the changes in it, as JSON."""
    moved: dict[str, Counter[str]] = defaultdict(Counter)
    for currency, text in rows:
        changes, sums = from_json(text), moved[currency]
        for name in changes if names is None else changes.keys() & names:
            sums[name] += text_micros(changes[name])
    return {Account(name, code): total for code, sums in moved.items() for name, total in sums.items()}


def find_balances(tx: Transaction, names: Collection[str]) -> dict[Account, int]:
    """Gives these participants' balances, with the postings that are not yet counted into them.

    `count_postings` takes no lock, so both tables are read in one statement.
    """
    if not names:
        return {}
    column = balances.c
    counted = select(column.currency, column.account, column.balance).where(tx.among(column.account, names))
    others = select(uncounted.c.currency, postings.c.changes, null()).select_from(_UNCOUNTED)
    rows = tx.rows(union_all(counted, others))
    found = _moved(((code, text) for code, text, balance in rows if balance is None), names)
    for code, name, balance in rows:
        if balance is not None:
            found[Account(name, code)] = found.get(Account(name, code), 0) + balance
    return found


def tie_up_credit(tx: Transaction, currencies: dict[str, str]) -> None:
    """Makes the bids in these auctions count against their senders' limits."""
    # Sorted, so that two workers that add the same rows wait for each other in one direction.
    rows = [{"auction": auction, "currency": code} for auction, code in sorted(currencies.items())]
    tx.upsert(unfinished, rows, keep_first=True)


def awarded_to(tx: Transaction, auctions: Iterable[str]) -> dict[str, set[str] | None]:
    """Finds, by auction, whom its highest run involves, or None if it is void.

    An auction whose award is not yet posted is left out.
    """
    column = postings.c
    query = select(column.source, column.final, column.changes).where(column.part == "day_ahead")
    rows = tx.rows_in(query.order_by(column.version), column.source, auctions)
    return {row.source: None if row.final else set(json.loads(row.changes)) for row in rows}


def posted_in(tx: Transaction, auction: str) -> dict[str, Counter[str]]:
    """Adds up what an auction has posted so far, by part and account."""
    posted: dict[str, Counter[str]] = defaultdict(Counter)
    for row in tx.rows(select(postings.c.part, postings.c.changes).where(postings.c.source == auction)):
        posted[row.part].update({name: text_micros(each) for name, each in from_json(row.changes).items()})
    return posted


def review_auctions(tx: Transaction, currencies: dict[str, str]) -> None:
    """Frees the credit in the auctions that are finished, and ties it up again in the others.

    An auction is finished while its highest run is void, or has both parts and the last is final.
    """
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
    """Stores each of the ledger's postings once. They add up in any order."""
    fresh = {(event.source, event.part, event.version): event for event in events}
    for row in tx.rows_in(select(*postings.primary_key), postings.c.source, (key[0] for key in fresh)):
        fresh.pop((row.source, row.part, row.version), None)
    if not fresh:
        return
    rows = [(*key, each.final, to_json(each.changes).decode(), each.run) for key, each in fresh.items()]
    tx.append(postings, rows)
    tx.append(uncounted, [(*key, each.currency) for key, each in fresh.items()])
    if tx.scalar(select(func.count()).select_from(uncounted)) >= POSTINGS_COUNTED_AT_ONCE:
        add_chores(tx, "intake", COUNT, ["postings"])
    review_auctions(tx, {each.source: each.currency for each in fresh.values() if each.part in BID_PARTS})


def count_postings(tx: Transaction, subjects: Sequence[str]) -> Done:
    """Moves postings into the balances. Each touches most accounts, so many are taken together."""
    query = select(uncounted, postings.c.changes).select_from(_UNCOUNTED)
    rows = tx.rows(query.limit(most := 2 * POSTINGS_COUNTED_AT_ONCE))
    moved = _moved((row.currency, row.changes) for row in rows)
    names = {account.participant for account in moved}
    for name, currency, balance in tx.rows_in(select(balances), balances.c.account, names):
        if (account := Account(name, currency)) in moved:
            moved[account] += balance
    tx.upsert(
        balances,
        [{"account": name, "currency": code, "balance": total} for (name, code), total in moved.items()],
    )
    tx.write(delete(uncounted).where(tuple_(*uncounted.primary_key).in_([row[:3] for row in rows])))
    return Done(subjects if len(rows) < most else ())
