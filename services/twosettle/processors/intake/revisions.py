"""Stores each participant's bids and forecasts in an auction. The highest revision counts."""

import json
from collections.abc import Sequence
from typing import Any, NamedTuple

from sqlalchemy import Table, select

from twosettle.errors import Refusal
from twosettle.processors.intake.checks import CheckedBid
from twosettle.processors.intake.postings import tie_up_credit
from twosettle.processors.intake.tables import bids, forecasts, is_highest
from twosettle.registry.messages import Message
from twosettle.runtime.transaction import Transaction

MAX_REVISIONS = 10_000


class Revision(NamedTuple):
    """The highest revision of a bid or forecast. `number` counts those so far, and is 0 with none."""

    revision: int = 0
    body: str | None = None
    number: int = 0
    by_standing_bid: bool = False

    @property
    def leaves_it_to_standing_bid(self) -> bool:
        """Says whether the gate is to make the sender's standing bid, if it has one."""
        return self.body is None and (self.number == 0 or self.by_standing_bid)

    def is_replaced_by(self, revision: int, body: str | None, by_standing_bid: bool = False) -> bool:
        """Says whether a revision is new, or the same sent again. Raises if it cannot replace this one."""
        if revision < self.revision:
            raise Refusal("stale_revision", f"revision {self.revision} is already stored", "revision")
        if revision == self.revision:
            is_same = body == self.body or json.loads(body or "null") == json.loads(self.body or "null")
            if is_same and by_standing_bid == self.by_standing_bid:
                return False
            reason = f"revision {revision} has other content: send revision {revision + 1} to replace it"
            raise Refusal("revision_conflict", reason, "revision")
        is_withdrawn = self.body is None and not self.by_standing_bid
        if self.number >= MAX_REVISIONS and (body is not None or by_standing_bid or is_withdrawn):
            reason = (
                f"it has had {MAX_REVISIONS:,} revisions, which is the limit: a bid can still be withdrawn"
            )
            raise Refusal("too_many_revisions", reason, "revision")
        return True


def highest_revisions(
    tx: Transaction, table: Table, wanted: Sequence[tuple[str, str]]
) -> dict[tuple[str, str], Revision]:
    """Finds the highest revision for each pair of auction and participant that has one."""
    if not wanted:
        return {}
    column = table.c
    query = select(column.auction, column.participant, column.revision, column.body, column.number)
    if table is bids:
        query = query.add_columns(column.by_standing_bid)
    found = tx.rows_by_pair(query.where(is_highest(table)), column.auction, column.participant, wanted)
    return {(auction, participant): Revision(*rest) for auction, participant, *rest in found}


_NONE = Revision()


class Revisions:
    """Tracks the highest revisions through one batch, and stores the new ones."""

    def __init__(self, tx: Transaction, items: Sequence[CheckedBid]) -> None:
        self._tx = tx
        self._highest = {
            is_forecast: highest_revisions(
                tx, table, [(i.auction.id, i.participant.id) for i in items if i.is_forecast == is_forecast]
            )
            for table, is_forecast in ((bids, False), (forecasts, True))
        }
        self._bids: list[tuple[Any, ...]] = []
        self._forecasts: list[tuple[Any, ...]] = []
        self._currencies: dict[str, str] = {}

    def is_new(self, item: CheckedBid) -> bool:
        before = self._highest[item.is_forecast].get((item.auction.id, item.participant.id), _NONE)
        return before.is_replaced_by(item.revision, item.body, item.uses_standing)

    def add(self, item: CheckedBid, message: Message) -> None:
        highest, key = self._highest[item.is_forecast], (item.auction.id, item.participant.id)
        number = highest.get(key, _NONE).number + 1
        highest[key] = Revision(item.revision, item.body, number, item.uses_standing)
        head, tail = (*key, item.revision, item.body), (message.id, message.record.appended_at, number)
        if item.is_forecast:
            self._forecasts.append((*head, *tail, message.agent))
        else:
            self._bids.append((*head, item.worst_payment, *tail, item.uses_standing, message.agent))
            self._currencies[item.auction.id] = item.auction.currency

    def save(self) -> None:
        self._tx.append(bids, self._bids)
        self._tx.append(forecasts, self._forecasts)
        tie_up_credit(self._tx, self._currencies)
