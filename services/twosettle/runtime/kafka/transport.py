"""How the API and the commands write to Kafka, on kafka-python."""

import logging
import threading
from collections.abc import Sequence
from typing import Any

from kafka import KafkaProducer

from twosettle.errors import Refusal
from twosettle.runtime.faults import Unavailable, is_outage
from twosettle.runtime.kafka.connection import DELIVERY_SECONDS, PRODUCER_OPTIONS, connect
from twosettle.runtime.kafka.outages import broker_faults, note_outage
from twosettle.runtime.kafka.staging import SWEEP_SECONDS, Staging, check_size, header_bytes
from twosettle.runtime.outbox import Staged
from twosettle.runtime.processor import Outgoing
from twosettle.runtime.store import Store
from twosettle.settings import KafkaSettings

log = logging.getLogger(__name__)


class KafkaTransport(Staging):
    """A `Runner` for any number of threads. It connects, and sets the topics up, when first used."""

    def __init__(self, store: Store, settings: KafkaSettings) -> None:
        super().__init__(store, settings)
        self._settings = settings
        self._producer: Any = None
        self._producer_lock = threading.Lock()

    def flush(self) -> None:
        try:
            self._deliver(self.take_committed())
        except Exception as error:
            # The change is committed and its records are in the outbox, so the caller has succeeded.
            if not is_outage(error) and not isinstance(error, Refusal):
                raise
            note_outage(error)

    def publish(self, record: Outgoing) -> None:
        """After `Unavailable` the record may have arrived all the same. Sending it again does no harm."""
        check_size(record)
        try:
            self._send([record])
        except Refusal as refusal:
            # It is the platform's set-up that is at fault, not the sender's message.
            log.error("%s", refusal)
            raise Unavailable(str(refusal)) from refusal

    def run_until(self, stop: threading.Event) -> None:
        while not stop.is_set():
            rows: list[Staged] = []
            try:
                self.broker.set_up()
                self._deliver(rows := self.abandoned())
            except Exception as error:
                if not is_outage(error):
                    raise
                note_outage(error)
                rows = []
            if not rows:
                stop.wait(SWEEP_SECONDS)

    def close(self) -> None:
        with self._producer_lock:
            producer, self._producer = self._producer, None
        if producer:
            producer.close(timeout=1)
        self.broker.close()

    def _deliver(self, rows: Sequence[Staged]) -> None:
        if rows:
            self._send([record for row in rows for record in row.records])
            self.mark_sent(rows)

    def _connected(self) -> Any:
        self.broker.set_up()
        if self._producer is None:
            # Made outside the lock, so that threads do not wait in turn for a broker that is away.
            made = connect(KafkaProducer, self._settings, **PRODUCER_OPTIONS)
            with self._producer_lock:
                self._producer = self._producer or made
            if self._producer is not made:
                made.close(timeout=1)
        return self._producer

    def _send(self, records: Sequence[Outgoing]) -> None:
        with broker_faults():
            producer = self._connected()
            answers = [
                producer.send(
                    self._settings.topic_prefix + record.topic,
                    value=record.value,
                    # kafka-python takes no record that has neither key nor value.
                    key=record.key.encode() if record.key else b"" if record.value is None else None,
                    headers=header_bytes(record),
                    partition=record.partition,
                )
                for record in records
            ]
            for answer in answers:
                answer.get(timeout=DELIVERY_SECONDS + 1)
