"""Finds on Kafka what happened in the time that the store has lost, and puts it in order."""

import heapq
from bisect import bisect_right
from collections.abc import Iterable, Iterator, Mapping
from datetime import UTC, datetime
from itertools import islice
from operator import itemgetter

from sqlalchemy import Table, func, select

from twosettle.core.ed25519 import signature_hex
from twosettle.core.proofs import message_digest
from twosettle.core.signing import is_signed
from twosettle.events.auctions import BookSealed
from twosettle.events.fields import instant_text
from twosettle.events.receipts import Receipt
from twosettle.runtime.columns import to_microseconds
from twosettle.runtime.halts import names_lost_commit
from twosettle.runtime.journal.entries import Trace
from twosettle.runtime.journal.traces import read_trace
from twosettle.runtime.kafka.failover import CLOCK_MARGIN, lost_changes
from twosettle.runtime.kafka.history import History
from twosettle.runtime.kafka.transport import ORDER_HEADER
from twosettle.runtime.processor import Record
from twosettle.runtime.recovery.promises import Promises
from twosettle.runtime.secrets import Signatures
from twosettle.runtime.tables import journal, offsets, secrets
from twosettle.runtime.transaction import Transaction
from twosettle.runtime.vault import Vault, is_encrypted

Order = tuple[int, ...]
"""The journal's last entry when a record was judged or made, the time then, and its place in its batch."""
_NEVER = datetime.min.replace(tzinfo=UTC)
_RECEIPTS_AT_ONCE = 2_000


def _order_of(record: Record) -> Order | None:
    numbers = record.headers.get(ORDER_HEADER, "").split()
    return tuple(map(int, numbers)) if numbers and all(map(str.isdecimal, numbers)) else None


def _stored_receipts(
    tx: Transaction, table: Table, wanted: Iterable[tuple[str, str]]
) -> dict[tuple[str, str], Receipt]:
    rows = tx.rows_by_pair(select(table), table.c.sender, table.c.id, wanted)
    return {(row.sender, row.id): Receipt.model_validate_json(row.receipt) for row in rows}


class LostTime:
    """What Kafka has and the store lacks. `receipt_tables` has the store's receipts, by topic."""

    def __init__(self, tx: Transaction, history: History, receipt_tables: Mapping[str, Table]) -> None:
        self._receipt_tables = receipt_tables
        self._secrets = Signatures(tx).all_secrets()
        self.traces: list[Trace] = []
        self.unreadable: set[str] = set()
        """The ids of the changes that no secret at hand decrypts."""
        self.promises = Promises()
        self.end = _NEVER
        """When the store did the last thing that it has lost."""
        self._orders: dict[object, Order] = {}
        self._counts: dict[tuple[str, str, str], dict[str, int]] = {}
        self._read_changes(tx, history)
        self._change_times = sorted(trace.at for trace in self.traces)
        last_read_ms = tx.scalar(select(func.max(offsets.c.last_timestamp_ms)))
        since = datetime.fromtimestamp(last_read_ms / 1000, UTC) - CLOCK_MARGIN if last_read_ms else None
        self._read_receipts(tx, history, since)
        self._read_books(tx, history, since)

    def _is_ours(self, record: Record) -> bool:
        return any(is_signed(secret, record.value, record.headers) for secret in self._secrets)

    def _read_changes(self, tx: Transaction, history: History) -> None:
        unread = {event.id: event for event in lost_changes(tx, history)}
        # A change may give the platform the secret under which the next ones are encrypted.
        while found := list(filter(None, (read_trace(event, self._secrets) for event in unread.values()))):
            for trace in found:
                del unread[trace.id]
                self.traces.append(trace)
                self.end = max(self.end, trace.at)
                for table, key, _, after in trace.changes:
                    if (table, key) == (secrets.name, ("platform",)) and after:
                        vault = tx.secrets_key if is_encrypted(after["value"]) else Vault()
                        if secret := vault and vault.decrypt(after["value"], "platform"):
                            self._secrets.append(secret)
        self.traces.sort(key=lambda trace: (trace.sequence, trace.at))
        self.unreadable = set(unread)

    def _read_receipts(self, tx: Transaction, history: History, since: datetime | None) -> None:
        published = history.events_since("receipts", since, self._is_ours)
        while batch := [(r, e) for r, e in islice(published, _RECEIPTS_AT_ONCE) if isinstance(e, Receipt)]:
            for topic, table in self._receipt_tables.items():
                of_topic = [(record, receipt) for record, receipt in batch if receipt.source_topic == topic]
                stored = _stored_receipts(tx, table, ((each.sender, each.id) for _, each in of_topic))
                for record, receipt in of_topic:
                    known = stored.get((receipt.sender, receipt.id))
                    if known is None or known.received_at > receipt.received_at:
                        self._add_receipt(record, receipt)

    def _add_receipt(self, record: Record, receipt: Receipt) -> None:
        self.end = max(self.end, record.appended_at)
        if order := _order_of(record):
            # The receipt for an id that was used twice has no digest.
            self._orders.setdefault(receipt.digest or (receipt.sender, receipt.received_at), order)
        if receipt.digest:
            self._counts[receipt.source_topic, receipt.sender, receipt.id] = receipt.counts
        if receipt.source_topic == "bids":
            self.promises.add_receipt(receipt)

    def _read_books(self, tx: Transaction, history: History, since: datetime | None) -> None:
        def is_lost(record: Record) -> bool:
            return self._is_ours(record) and names_lost_commit(tx, [record]) is not None

        for record, book in history.events_since("books", since, is_lost):
            self.end = max(self.end, record.appended_at)
            if isinstance(book, BookSealed):
                self.promises.add_book(book.auction.id, frozenset(bid["participant"] for bid in book.bids))

    def gaps(self, tx: Transaction) -> Iterator[str]:
        """Describes the registry changes that cannot be replayed."""
        if self.unreadable:
            yield f"this store's secrets cannot read some registry changes ({len(self.unreadable):,})"
        at_hand = {None, *(trace.id for trace in self.traces), *self.unreadable}
        for trace in self.traces:
            if trace.previous not in at_hand and not tx.row(
                select(journal.c.id).filter_by(id=trace.previous)
            ):
                yield f"Kafka lacks the registry change before that of {instant_text(trace.at)}"

    def _in_order(self, partition: Iterable[Record]) -> Iterator[tuple[Order, Record]]:
        """Gives each record its place in time. Within a partition, none comes before the one ahead of it."""
        order: Order = (0,)
        for record in partition:
            signature = signature_hex(record.headers.get("signature", "").strip())
            found = (
                self._orders.get(message_digest(signature, record.value or b""))
                or self._orders.get((record.headers.get("sender"), record.appended_at))
                or (_order_of(record) if self._is_ours(record) else None)
            )
            if found is None:
                changes_before = bisect_right(self._change_times, record.appended_at)
                sequence = self.traces[changes_before - 1].sequence if changes_before else 0
                found = (sequence, to_microseconds(record.appended_at))
            order = max(order, found)
            yield order, record

    def timeline(self, partitions: Iterable[Iterable[Record]]) -> Iterator[Trace | Record]:
        """Yields the lost changes and these records, each record after the changes that it first met."""
        changes = (((trace.sequence,), trace) for trace in self.traces)
        streams: list[Iterable[tuple[Order, Trace | Record]]] = [changes, *map(self._in_order, partitions)]
        return map(itemgetter(1), heapq.merge(*streams, key=itemgetter(0)))

    def broken_promises(self, tx: Transaction) -> Iterator[str]:
        """After the replay, describes each receipt that the store does not have as it was given."""
        for topic, table in self._receipt_tables.items():
            wanted = ((sender, id) for source, sender, id in self._counts if source == topic)
            while batch := list(islice(wanted, _RECEIPTS_AT_ONCE)):
                stored = _stored_receipts(tx, table, batch)
                for sender, id in batch:
                    receipt = stored.get((sender, id))
                    if receipt is None:
                        yield f"the message {id} of {sender} was answered, and Kafka no longer has it"
                    elif receipt.counts != self._counts[topic, sender, id]:
                        yield f"the message {id} of {sender} has another receipt than it was first given"
