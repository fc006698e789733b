"""A process's side of the outbox: which rows are its own to send, and which were left by others."""

import threading
from collections.abc import Collection, Sequence
from datetime import timedelta

from twosettle.core.limits import MAX_MESSAGE_BYTES
from twosettle.errors import Refusal
from twosettle.runtime import outbox
from twosettle.runtime.chores import count_chores
from twosettle.runtime.halts import name_commit
from twosettle.runtime.kafka.broker import Broker
from twosettle.runtime.kafka.topics import BETWEEN_PROCESSORS, READ_BY
from twosettle.runtime.outbox import Staged
from twosettle.runtime.processor import Outgoing
from twosettle.runtime.store import Store
from twosettle.runtime.transaction import Transaction
from twosettle.settings import KafkaSettings

ABANDONED_AFTER = timedelta(seconds=5)
SWEEP_SECONDS = 1.0


def check_size(record: Outgoing) -> None:
    """A row that the broker can never take would stay in the outbox, and stop whoever tried to send it."""
    if (size := len(record.value or b"")) > MAX_MESSAGE_BYTES:
        raise Refusal("too_large", f"a record has at most {MAX_MESSAGE_BYTES:,} bytes; this has {size:,}")


def header_bytes(record: Outgoing) -> list[tuple[str, bytes]]:
    return [(name, value.encode(errors="replace")) for name, value in record.headers.items()]


class Staging:
    """The `Transport` that handlers see on Kafka."""

    def __init__(self, store: Store, settings: KafkaSettings) -> None:
        self.store = store
        self.broker = Broker(settings)
        self._committed: list[Staged] = []
        self._committed_lock = threading.Lock()

    def partitions(self, topic: str) -> int:
        return self.broker.partitions([topic])[topic]

    def stage(self, tx: Transaction, records: Sequence[Outgoing]) -> None:
        for record in records:
            check_size(record)
        rows = outbox.add(tx, name_commit(tx, records, BETWEEN_PROCESSORS))

        def keep() -> None:
            with self._committed_lock:
                self._committed += rows

        tx.after_commit.append(keep)

    def lag(self, processors: Collection[str] = READ_BY) -> dict[str, int]:
        """Counts each processor's records, chores and jobs. All zeros mean that nothing is on its way.

        Work moves from a topic to a chore to the outbox to the next topic, so they are read in that order.
        """
        acknowledged = self.broker.commits(processors)
        with self.store.read() as tx:
            chores = count_chores(tx)
        unsent = [record.topic for row in outbox.unsent(self.store) for record in row.records]
        unread = self.broker.unread(acknowledged)
        return {
            name: unread[name] + chores[name] + sum(topic in READ_BY[name] for topic in unsent)
            for name in processors
        }

    def take_committed(self) -> list[Staged]:
        """This process's rows. One that is taken and not sent is left to the sweep."""
        with self._committed_lock:
            taken, self._committed = self._committed, []
        return taken

    def abandoned(self) -> list[Staged]:
        return outbox.unsent(self.store, ABANDONED_AFTER)

    def mark_sent(self, rows: Sequence[Staged]) -> None:
        outbox.mark_sent(self.store, [row.id for row in rows])
