"""Credit in use is what a participant owes, plus the worst case of each bid that is not yet settled."""

import json
from collections import Counter, defaultdict
from collections.abc import Sequence

from sqlalchemy import delete, select, update

from twosettle.errors import Refusal
from twosettle.events.ledger import PaymentsPosted
from twosettle.intake.checks import Checked
from twosettle.intake.tables import balances, bids, postings, unfinished
from twosettle.money import micros_text, text_micros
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
        auctions = {row.auction: row for row in tx.rows(select(unfinished))}
        posted = {name: json.loads(row.day_ahead) for name, row in auctions.items() if row.day_ahead}
        query = select(bids.c.auction, bids.c.participant, bids.c.worst_payment).order_by(bids.c.revision)
        for batch in chunks(list(auctions), 5_000):
            found = tx.rows_in(query.where(bids.c.auction.in_(batch)), bids.c.participant, limited)
            for auction, participant, worst in found:
                if auction in posted:
                    # A loser's credit is free again. A winner's day-ahead part is already in its balance.
                    paid = posted[auction].get(participant)
                    worst = 0 if paid is None else worst if worst is None else worst + text_micros(paid)
                self._held[participant, auctions[auction].currency][auction] = worst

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


def follow_ledger(tx: Transaction, events: Sequence[PaymentsPosted]) -> None:
    """Changes add up in any order, so each need only be counted once."""
    known = tx.rows_in(select(postings), postings.c.source, (event.source for event in events))
    fresh = {(event.source, f"{event.part}/{event.version}"): event for event in events}
    for row in known:
        fresh.pop((row.source, row.posting), None)
    moved: Counter[Account] = Counter()
    for event in fresh.values():
        for account, change in event.changes.items():
            moved[account, event.currency] += text_micros(change)
        if event.finished:
            tx.write(delete(unfinished).where(unfinished.c.auction == event.source))
        elif event.part == "day_ahead":
            this_auction = update(unfinished).where(unfinished.c.auction == event.source)
            tx.write(this_auction.values(day_ahead=json.dumps(event.changes)))
    before = _balances(tx, {account for account, _ in moved})
    rows = [
        {"account": key[0], "currency": key[1], "balance": before.get(key, 0) + change}
        for key, change in moved.items()
        if change
    ]
    tx.upsert(balances, rows)
    tx.append(postings, list(fresh))
