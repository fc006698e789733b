"""Settles the auctions of some periods. Those that would make its transaction large are left as chores."""

import json
from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping, Sequence
from datetime import datetime

from sqlalchemy import func, select

from twosettle.events.auctions import AuctionCleared, AuctionSettled
from twosettle.events.event import Event
from twosettle.events.readings import ReadingsDoubted
from twosettle.processors.settlement import tables
from twosettle.processors.settlement.doubts import Doubts
from twosettle.processors.settlement.meters import MeterFinder
from twosettle.processors.settlement.payments import Plan
from twosettle.processors.settlement.periods import find_periods, review
from twosettle.processors.settlement.realised import known_realisations
from twosettle.runtime.transaction import Transaction, chunks

PERIODS_AT_ONCE = 100
PLAN_BYTES_AT_ONCE = 2**21
DOUBTS_IN_EVENT = 1_000


def keep_versions(tx: Transaction, settled: Sequence[AuctionSettled]) -> None:
    texts = [
        (each.auction.id, each.version, tx.now(), each.model_dump_json(exclude_none=True))
        for each in tx.keeping_locks(settled)
    ]
    tx.append(tables.versions, texts)


class PeriodBatch:
    """Settles one batch's periods. Hold the locks on their starts; it takes those on their auctions."""

    def __init__(
        self,
        tx: Transaction,
        starts: Collection[datetime],
        plans: Mapping[str, Plan],
        reruns: Collection[str] = (),
    ) -> None:
        """Splits the periods into `now` and `later`. `plans` are those of the runs just added."""
        self._tx, self._starts, self._plans, self._reruns = tx, starts, plans, set(reruns)
        column = tables.periods.c
        self._due = defaultdict(list)
        for row in tx.rows_in(select(column.auction, column.start, column.end), column.start, starts):
            self._due[row.start].append(row)
        self.now = list(self._first_starts())
        self.later = sorted(set(starts).difference(self.now))

    def _first_starts(self) -> Iterator[datetime]:
        """Picks the periods to settle now, by the size of the stored plans that they need."""
        stored = {row.auction for rows in self._due.values() for row in rows} - self._plans.keys()
        column, size = tables.plans.c, func.length if self._tx.is_sqlite else func.octet_length
        rows = self._tx.rows_in(
            select(column.auction, size(column.event).label("size")), column.auction, stored
        )
        sizes, total = {row.auction: row.size for row in rows}, 0
        for start in sorted(self._starts):
            auctions = {row.auction for row in self._due[start]}
            if total < PLAN_BYTES_AT_ONCE or auctions & self._plans.keys() or not auctions & sizes.keys():
                total += sum(sizes.pop(auction, 0) for auction in auctions)
                yield start

    def settle(self) -> list[Event]:
        """Settles the periods of `now`."""
        # Two workers may each have one period of a day, and its totals have one writer at a time.
        self._tx.lock("settlement totals", {row.auction for start in self.now for row in self._due[start]})
        finder, doubts = MeterFinder(self._tx), Doubts(self._tx)
        events: list[Event] = []
        for starts in chunks([start for start in self.now if self._due[start]], PERIODS_AT_ONCE):
            events += self._settle(starts, finder, doubts)
        return events + [ReadingsDoubted(doubts=list(some)) for some in chunks(doubts.found, DOUBTS_IN_EVENT)]

    def _settle(
        self, starts: Sequence[datetime], finder: MeterFinder, doubts: Doubts
    ) -> list[AuctionSettled]:
        tx, due = self._tx, [row for start in starts for row in self._due[start]]
        known = known_realisations(tx, starts)
        realised = {(row.start, row.end): known[row.start, row.end] for row in due}
        periods = find_periods(tx, (row.auction for row in due))
        found = tx.rows_in(select(tables.plans), tables.plans.c.auction, periods.keys() - self._plans.keys())
        stored = {row.auction: row.event for row in found}
        auctions, changed, settled = [], [], []
        for row in tx.keeping_locks(tx.rows_in(select(tables.auctions), tables.auctions.c.auction, periods)):
            name = row.auction
            plan = self._plans.get(name) or Plan(tx, AuctionCleared.model_validate_json(stored[name]))
            made = review(
                plan, row.version + 1, periods[name], realised, finder, doubts, is_rerun=name in self._reruns
            )
            self._reruns.discard(name)
            updated = row._asdict() | {"state": made.state, "waiting_for": json.dumps(made.waiting_for)}
            if made.event:
                updated["version"] = made.event.version
                settled.append(made.event)
            auctions.append(updated)
            changed += [period._asdict() for period in made.periods]
        tx.upsert(tables.auctions, auctions)
        tx.upsert(tables.periods, changed)
        keep_versions(tx, settled)
        return settled
