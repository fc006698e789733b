"""Credit in use is what a participant owes, plus the worst case of each bid that is not yet settled."""

import json
from collections import Counter, defaultdict
from collections.abc import Sequence

from sqlalchemy import delete, select

from twosettle.core.money import micros_text, text_micros
from twosettle.errors import Refusal
from twosettle.events.ledger import PaymentsPosted
from twosettle.processors.intake.checks import Checked
from twosettle.processors.intake.tables import balances, bids, postings, unfinished
from twosettle.runtime.transaction import Transaction, chunks

Account = tuple[str, str]
"""A participant and a currency."""


def _balances(tx: Transaction, accounts: set[str]) -> dict[Account, int]:
    rows = tx.rows_in(select(balances), balances.c.account, accounts)
    return {(row.account, row.currency): row.balance for row in rows}


class Credit:
    """One batch's view. It is read under the participants' locks, so no other worker spends the same."""

    def __init__(self, tx: Transaction, items: Sequence[Checked]) -> None:
        limited = {item.participant.id for item in items if item.participant.credit_limit is not None}
        self._balances = _balances(tx, limited)
        self._held: dict[Account, dict[str, int | None]] = defaultdict(dict)
        if limited:
            self._load_holds(tx, limited)

    def _load_holds(self, tx: Transaction, limited: set[str]) -> None:
        currencies = {row.auction: row.currency for row in tx.rows(select(unfinished))}
        posted: dict[str, Counter[str]] = defaultdict(Counter)
        awarded = set()
        for row in tx.keeping_locks(tx.rows_in(select(postings), postings.c.source, currencies)):
            changes = json.loads(row.changes)
            posted[row.source].update({name: text_micros(changes[name]) for name in limited & changes.keys()})
            if row.part == "day_ahead":
                awarded.add(row.source)
        query = select(bids.c.auction, bids.c.participant, bids.c.worst_payment).order_by(bids.c.revision)
        for batch in chunks(list(currencies), 5_000):
            found = tx.rows_in(query.where(bids.c.auction.in_(batch)), bids.c.participant, limited)
            for auction, participant, worst in found:
                if auction in awarded and participant not in posted[auction]:
                    worst = 0
                elif worst is not None:
                    # What is posted so far is in the balance already, and may yet be taken back.
                    worst = max(0, worst + posted[auction][participant])
                self._held[participant, currencies[auction]][auction] = worst

    def spend(self, item: Checked) -> None:
        """Raises where the bid would pass the limit. A bid that lowers the worst case always goes through."""
        limit = item.participant.credit_limit
        if limit is None or item.is_forecast:
            return
        account = (item.participant.id, item.auction.currency)
        held = self._held[account]
        if item.worst_payment is None:
            reason = "these terms put no bound on what this bid could cost: the operator must set price caps"
            raise Refusal("unbounded_payment", reason)
        before = held.get(item.auction.id, 0)
        if before is not None and item.worst_payment > before:
            others = {auction: worst for auction, worst in held.items() if auction != item.auction.id}
            if unbounded := [auction for auction, worst in others.items() if worst is None]:
                raise Refusal("unbounded_payment", f"the bid that stands in {unbounded[0]} has no worst case")
            owed, bid = -self._balances.get(account, 0), sum(filter(None, others.values()))
            if owed + bid + item.worst_payment > limit:
                worst_text, owed_text, bid_text = map(micros_text, (item.worst_payment, owed, bid))
                raise Refusal(
                    "credit_limit",
                    f"this bid could cost {worst_text} {account[1]}; with {owed_text} owed and "
                    f"{bid_text} in other bids, that passes the credit limit of {micros_text(limit)}",
                )
        held[item.auction.id] = item.worst_payment


def _review_auctions(tx: Transaction, currencies: dict[str, str]) -> None:
    """An auction is finished once its day-ahead part is posted, for as long as its last posting is final."""
    column = postings.c
    query = select(column.source, column.part, column.final).order_by(column.part, column.version)
    rows = tx.rows_in(query, column.source, currencies)
    last_is_final = {row.source: row.final for row in rows}
    finished = {row.source for row in rows if row.part == "day_ahead" and last_is_final[row.source]}
    for batch in chunks(list(finished), 5_000):
        tx.write(delete(unfinished).where(unfinished.c.auction.in_(batch)))
    others = [
        {"auction": name, "currency": code} for name, code in currencies.items() if name not in finished
    ]
    tx.upsert(unfinished, others, keep_first=True)


def follow_ledger(tx: Transaction, events: Sequence[PaymentsPosted]) -> None:
    """Changes add up in any order, so each need only be counted once."""
    fresh = {(event.source, event.part, event.version): event for event in events}
    for row in tx.rows_in(select(*postings.primary_key), postings.c.source, (key[0] for key in fresh)):
        fresh.pop((row.source, row.part, row.version), None)
    moved: Counter[Account] = Counter()
    for event in fresh.values():
        for account, change in event.changes.items():
            moved[account, event.currency] += text_micros(change)
    before = _balances(tx, {account for account, _ in moved})
    rows = [
        {"account": key[0], "currency": key[1], "balance": before.get(key, 0) + change}
        for key, change in moved.items()
        if change
    ]
    tx.upsert(balances, rows)
    tx.append(postings, [(*key, event.final, json.dumps(event.changes)) for key, event in fresh.items()])
    _review_auctions(tx, {event.source: event.currency for event in fresh.values() if event.part != "cash"})
