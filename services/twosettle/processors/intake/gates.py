"""A bid is in time if the broker took it before the gate, and before the marker in its partition."""

from collections import defaultdict
from collections.abc import Iterable
from functools import cached_property

from sqlalchemy import delete, select

from twosettle.errors import Refusal
from twosettle.events.bids import GateClosed
from twosettle.events.fields import instant_text
from twosettle.processors.intake.tables import books, markers
from twosettle.registry.auctions import Auction
from twosettle.runtime.chores import subjects_waiting
from twosettle.runtime.processor import Record
from twosettle.runtime.transaction import Transaction, chunks

DECIDE, SEAL = "call", "seal"
"""The two chores that lie between an auction's last marker and its book."""


class Gates:
    """Tracks which gate markers intake has passed in each partition."""

    def __init__(self, tx: Transaction, auctions: Iterable[str]) -> None:
        named = set(auctions)
        self._tx = tx
        # Sealing holds no lock of ours, and turns a chore into a book. In this order, one of the two is seen.
        self._sealing = subjects_waiting(tx, "intake", DECIDE, SEAL)
        sealed = tx.rows_in(select(books.c.auction), books.c.auction, named)
        self._sealed = self._sealing | {row.auction for row in sealed}
        self._passed: dict[str, set[int]] = defaultdict(set)
        for row in tx.rows_in(select(markers), markers.c.auction, named):
            self._passed[row.auction].add(row.partition)
        self._new: list[tuple[str, int]] = []
        self.complete: list[str] = []
        """Auctions whose last marker this batch passed."""

    def check_in_time(self, auction: Auction, record: Record) -> None:
        if auction.gate and record.appended_at >= auction.gate:
            times = f"at {instant_text(auction.gate)}, and this came at {instant_text(record.appended_at)}"
            raise Refusal("gate_closed", f"the gate closed {times}")
        if auction.id in self._sealed or record.partition in self._passed.get(auction.id, ()):
            done = "cancelled the auction" if auction.cancelled else "closed the gate"
            raise Refusal("gate_closed", f"the operator has {done}")

    def passed_in(self, partition: int) -> list[str]:
        """Lists the closing auctions for which a record that is read now in this partition is too late."""
        passed = (*self._stored, *self._new)
        here = (auction for auction, each in passed if each == partition)
        return sorted({*here, *self._sealing, *self.complete})

    @cached_property
    def _stored(self) -> list[tuple[str, int]]:
        return [(row.auction, row.partition) for row in self._tx.rows(select(markers))]

    def pass_marker(self, marker: GateClosed) -> None:
        """Notes a marker. An auction is complete once all its partitions have had one."""
        for auction in marker.auctions:
            passed = self._passed[auction]
            if auction in self._sealed or marker.partition in passed:
                continue
            passed.add(marker.partition)
            self._new.append((auction, marker.partition))
            if passed.issuperset(range(marker.partitions)):
                self._sealed.add(auction)
                self.complete.append(auction)

    def save(self) -> None:
        self._tx.append(markers, [marker for marker in self._new if marker[0] not in self._sealed])
        for batch in chunks(self.complete, 5_000):
            self._tx.write(delete(markers).where(markers.c.auction.in_(batch)))
