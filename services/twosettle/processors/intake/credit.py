"""Checks credit limits. Credit in use is debt, plus the worst case of each bid that is not yet settled."""

from collections import Counter, defaultdict
from collections.abc import Collection, Iterable, Iterator
from typing import NamedTuple

from pydantic_core import from_json
from sqlalchemy import Executable, func, null, select, union_all

from twosettle.core.money import micros_text, text_micros
from twosettle.errors import Refusal
from twosettle.events.ledger import AUCTION_PARTS
from twosettle.processors.intake.agreed_trades import held_for_trades
from twosettle.processors.intake.checks import CheckedBid
from twosettle.processors.intake.postings import Account, find_balances
from twosettle.processors.intake.tables import bids, postings, unfinished
from twosettle.registry.participants import Registration
from twosettle.registry.tables import credit_holds
from twosettle.runtime.transaction import AnyRow, Transaction, chunks


class Position(NamedTuple):
    """What a participant owes, and what its unsettled bids could add, in millionths.

    `exposure` is None where a bid has no worst case, or a reading beyond one is held.
    """

    debt: int
    exposure: int | None


def with_limits(participants: Iterable[Registration]) -> set[str]:
    return {each.id for each in participants if each.credit_limit is not None}


def _worst_payments(tx: Transaction, auctions: Collection[str], names: Collection[str]) -> Iterator[AnyRow]:
    """Yields the auction, the participant and the worst case of each bid's highest revision."""
    column = bids.c
    # Ranking walks the index once, where `is_highest` would probe it again for each bid.
    bid = (column.auction, column.participant)
    rank = func.row_number().over(partition_by=bid, order_by=column.revision.desc()).label("rank")
    for batch in chunks(list(auctions), 5_000):
        wanted = (tx.among(column.auction, batch), tx.among(column.participant, names))
        ranked = select(*bid, column.worst_payment, rank).where(*wanted).subquery().c
        yield from tx.rows(
            select(ranked.auction, ranked.participant, ranked.worst_payment).where(ranked.rank == 1)
        )


class _Holds:
    """What each of one account's unsettled bids and trades could still cost, with their running total."""

    def __init__(self) -> None:
        self.worst: dict[str, int | None] = {}
        """By auction or trade. None means that there is no bound."""
        self.total = 0
        self.unbounded: set[str] = set()

    def put(self, source: str, worst: int | None) -> None:
        self.total += (worst or 0) - (self.worst.get(source) or 0)
        self.worst[source] = worst
        if worst is None:
            self.unbounded.add(source)
        else:
            self.unbounded.discard(source)


class Credit:
    """Tracks credit through one batch. Hold the participants' locks, so no other worker spends the same."""

    def __init__(self, tx: Transaction, limited: set[str]) -> None:
        self._balances = find_balances(tx, limited)
        self._held: dict[Account, _Holds] = defaultdict(_Holds)
        self._stopped: dict[str, str] = {}
        """By participant, a held reading that stops its bids."""
        if limited:
            self._load_holds(tx, limited)
            for account, trade, worst in held_for_trades(tx, limited):
                self._held[account].put(trade, worst)

    def _load_holds(self, tx: Transaction, limited: set[str]) -> None:
        currencies = {}
        # Both tables are small, and one statement reads them.
        both: Executable = union_all(
            select(unfinished, null()), select(credit_holds.c.reading, null(), credit_holds.c.participant)
        )
        for name, currency, owner in tx.rows(both):
            if owner:
                self._stopped[owner] = name
            else:
                currencies[name] = currency
        posted: dict[str, Counter[str]] = defaultdict(Counter)
        awarded = set()
        payments = select(postings).where(postings.c.part.in_(AUCTION_PARTS))
        for row in tx.keeping_locks(tx.rows_in(payments, postings.c.source, currencies)):
            changes = from_json(row.changes)
            posted[row.source].update({name: text_micros(changes[name]) for name in limited & changes.keys()})
            if row.part == "day_ahead":
                awarded.add(row.source)
        for auction, participant, worst in _worst_payments(tx, currencies, limited):
            if auction in awarded and participant not in posted[auction]:
                worst = 0
            elif worst is not None and auction in posted:
                # What is posted so far is in the balance already, and may yet be taken back.
                worst = max(0, worst + posted[auction][participant])
            self._held[Account(participant, currencies[auction])].put(auction, worst)

    def spend(self, item: CheckedBid) -> None:
        """Reserves a bid's worst case, or raises if that passes the limit. A lower worst case always fits."""
        limit = item.participant.credit_limit
        if limit is None or item.is_forecast:
            return
        account = Account(item.participant.id, item.auction.currency)
        held = self._held[account]
        if item.worst_payment is None:
            reason = "these terms put no bound on what this bid could cost: the operator must set price caps"
            raise Refusal("unbounded_payment", reason)
        before = held.worst.get(item.auction.id, 0)
        if before is not None and item.worst_payment > before:
            if reading := self._stopped.get(account.participant):
                reason = f"your reading {reading} goes beyond your bid, and waits for the operator's decision"
                raise Refusal("credit_limit", reason)
            if held.unbounded:
                raise Refusal("unbounded_payment", f"your bid in {min(held.unbounded)} has no worst case")
            owed, bid = -self._balances.get(account, 0), held.total - before
            if owed + bid + item.worst_payment > limit:
                worst_text, owed_text, bid_text = map(micros_text, (item.worst_payment, owed, bid))
                raise Refusal(
                    "credit_limit",
                    f"this bid could cost {worst_text} {account.currency}; with {owed_text} owed and "
                    f"{bid_text} in other bids, that passes the credit limit of {micros_text(limit)}",
                )
        held.put(item.auction.id, item.worst_payment)

    def hold(self, item: CheckedBid) -> None:
        """Counts a bid's worst case against its sender's limit, whether or not it fits."""
        self._held[Account(item.participant.id, item.auction.currency)].put(
            item.auction.id, item.worst_payment
        )

    def held_for(self, account: Account, auction: str) -> int:
        """Gives what one auction ties up, beyond what it has posted."""
        return self._held[account].worst.get(auction) or 0

    def position(self, account: Account) -> Position:
        held = self._held[account]
        is_unbounded = held.unbounded or account.participant in self._stopped
        return Position(-self._balances.get(account, 0), None if is_unbounded else held.total)
