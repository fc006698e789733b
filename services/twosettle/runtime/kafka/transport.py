"""A process's side of the outbox on Kafka: which rows are its own to send, and which others have left."""

import logging
import threading
from collections.abc import Collection, Sequence
from datetime import timedelta
from functools import partial

from twosettle.core.limits import MAX_MESSAGE_BYTES
from twosettle.errors import Refusal
from twosettle.runtime import outbox
from twosettle.runtime.chores import count_chores
from twosettle.runtime.columns import to_microseconds
from twosettle.runtime.faults import Halted, Unavailable, is_outage
from twosettle.runtime.halts import name_commit
from twosettle.runtime.journal.entries import Trace, last_sequence
from twosettle.runtime.journal.traces import as_event
from twosettle.runtime.kafka.broker import Broker
from twosettle.runtime.kafka.failover import require_no_loss
from twosettle.runtime.kafka.outages import log_outage
from twosettle.runtime.kafka.producer import BlockingProducer
from twosettle.runtime.kafka.topics import BETWEEN_PROCESSORS, READ_BY
from twosettle.runtime.outbox import Staged
from twosettle.runtime.processor import Outgoing
from twosettle.runtime.step import emit
from twosettle.runtime.store import Store
from twosettle.runtime.transaction import Transaction
from twosettle.settings import KafkaSettings

log = logging.getLogger(__name__)
ABANDONED_AFTER = timedelta(seconds=5)
SWEEP_SECONDS = 1.0
ORDER_HEADER = "order"
_ORDERED_IN_REPLAY = ("receipts", "bids", "operations")


def check_size(record: Outgoing) -> None:
    """Refuses a record that the broker could never take. In the outbox it would stop whoever sent it."""
    if (size := len(record.value or b"")) > MAX_MESSAGE_BYTES:
        raise Refusal("too_large", f"a record has at most {MAX_MESSAGE_BYTES:,} bytes; this has {size:,}")


def _with_order_header(tx: Transaction, records: Sequence[Outgoing]) -> Sequence[Outgoing]:
    """Notes when each receipt, marker and operation was made, so that `rewind` can keep their order.

    The header has the journal's last entry at the time, the time in microseconds, and the place in the batch.
    """
    if not any(record.topic in _ORDERED_IN_REPLAY for record in records):
        return records
    sequence = last_sequence(tx) if tx.checked_under is None else tx.checked_under
    if tx.touched:
        sequence += 1
    made = f"{sequence} {to_microseconds(tx.now())}"
    return [
        Outgoing(
            topic,
            value,
            {**headers, ORDER_HEADER: f"{made} {place}"} if topic in _ORDERED_IN_REPLAY else headers,
            key,
            partition,
        )
        for place, (topic, value, headers, key, partition) in enumerate(records)
    ]


class Staging:
    """The `Transport` that handlers see on Kafka."""

    def __init__(self, store: Store, settings: KafkaSettings) -> None:
        self.store = store
        self.broker = Broker(settings)
        self._committed: list[Staged] = []
        self._committed_lock = threading.Lock()
        store.check_connection = partial(require_no_loss, self.broker)
        store.on_change = self._stage_trace

    def partitions(self, topic: str) -> int:
        return self.broker.partitions([topic])[topic]

    def stage(self, tx: Transaction, records: Sequence[Outgoing]) -> None:
        for record in records:
            check_size(record)
        rows = outbox.add(tx, name_commit(tx, _with_order_header(tx, records), BETWEEN_PROCESSORS))

        def keep() -> None:
            with self._committed_lock:
                self._committed += rows

        tx.after_commit.append(keep)

    def _stage_trace(self, tx: Transaction, trace: Trace) -> None:
        # While the broker is away a change would leave no trace, and a failover could lose it unseen.
        self.partitions("changes")
        emit(self, tx, [as_event(trace, tx.secret_before_changes or tx.platform_secret)])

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
        """Returns this process's new rows. One that is taken and not sent is left to the sweep."""
        with self._committed_lock:
            taken, self._committed = self._committed, []
        return taken

    def leave_to_the_sweep(self) -> None:
        """Forgets this process's new rows, which any other process then sends."""
        self.take_committed()

    def abandoned(self) -> list[Staged]:
        """Returns rows that have waited too long, because of a crash or an outage."""
        return outbox.unsent(self.store, ABANDONED_AFTER)

    def mark_sent(self, rows: Sequence[Staged]) -> None:
        outbox.mark_sent(self.store, [row.id for row in rows])


class KafkaTransport(Staging):
    """The `Runner` of the API and the commands. It connects, and sets the topics up, when first used."""

    def __init__(self, store: Store, settings: KafkaSettings) -> None:
        super().__init__(store, settings)
        self._producer = BlockingProducer(settings)

    def flush(self) -> None:
        try:
            self._deliver(self.take_committed())
        except Exception as error:
            # The change is committed and its records are in the outbox, so the caller has succeeded.
            if not is_outage(error) and not isinstance(error, Refusal):
                raise
            log_outage(error)

    def publish(self, record: Outgoing) -> None:
        """Sends a record. After `Unavailable` it may have arrived, and sending it again does no harm."""
        check_size(record)
        try:
            self._send([record])
        except Refusal as refusal:
            # It is the platform's set-up that is at fault, not the sender's message.
            log.error("%s", refusal)
            raise Unavailable(str(refusal)) from refusal

    def run_until(self, stop: threading.Event) -> None:
        """Sends the rows that were abandoned in the outbox, until told to stop."""
        while not stop.is_set():
            rows: list[Staged] = []
            try:
                self.broker.set_up()
                self._deliver(rows := self.abandoned())
            except Exception as error:
                # A halted API stays up, to say why.
                if not is_outage(error) and not isinstance(error, Halted):
                    raise
                log_outage(error)
                rows = []
            if not rows:
                stop.wait(SWEEP_SECONDS)

    def close(self) -> None:
        self._producer.close()
        self.broker.close()

    def _deliver(self, rows: Sequence[Staged]) -> None:
        if rows:
            self._send([record for row in rows for record in row.records])
            self.mark_sent(rows)

    def _send(self, records: Sequence[Outgoing]) -> None:
        self.broker.set_up()
        self._producer.send(records)
