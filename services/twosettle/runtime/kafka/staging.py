"""A process's side of the outbox: which rows are its own to send, and which were left by others."""

import threading
import time
from collections.abc import Sequence
from datetime import timedelta

from twosettle.errors import Refusal
from twosettle.limits import MAX_MESSAGE_BYTES
from twosettle.runtime import outbox
from twosettle.runtime.kafka.broker import Broker
from twosettle.runtime.outbox import Staged
from twosettle.runtime.processor import Outgoing
from twosettle.runtime.store import Store
from twosettle.runtime.transaction import Transaction
from twosettle.settings import KafkaSettings

ABANDONED_AFTER = timedelta(seconds=5)
SWEEP_SECONDS = 1.0
_FORGOTTEN_AFTER_SECONDS = 60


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
        self._own: dict[int, float] = {}
        self._own_lock = threading.Lock()

    def partitions(self, topic: str) -> int:
        return self.broker.partitions([topic])[topic]

    def stage(self, tx: Transaction, records: Sequence[Outgoing]) -> None:
        for record in records:
            check_size(record)
        staged = outbox.add(tx, records)
        with self._own_lock:
            self._own[staged.id] = time.monotonic()

    def take_committed(self) -> list[Staged]:
        """This process's rows, read back from the store, since a row that was staged may have rolled back.

        A row that is not there yet is asked for again. One that is taken and not sent is left to the sweep.
        """
        with self._own_lock:
            oldest = time.monotonic() - _FORGOTTEN_AFTER_SECONDS
            self._own = {row: at for row, at in self._own.items() if at > oldest}
            asked = list(self._own)
        found = outbox.find(self.store, asked) if asked else []
        with self._own_lock:
            return [row for row in found if self._own.pop(row.id, None) is not None]

    def abandoned(self) -> list[Staged]:
        return outbox.unsent(self.store, ABANDONED_AFTER)

    def mark_sent(self, rows: Sequence[Staged]) -> None:
        outbox.mark_sent(self.store, [row.id for row in rows])
