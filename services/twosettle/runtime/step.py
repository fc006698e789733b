"""One step of any runner: read a batch, run the handler, and commit its state with its events."""

import logging
import time
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from functools import cache, partial
from typing import Any, NamedTuple

from pydantic import ValidationError
from pydantic_core import from_json

from twosettle.core.signing import PLATFORM, signed_headers
from twosettle.errors import Refusal
from twosettle.events.event import DeadLettered, Event, Part
from twosettle.events.receipts import Receipt
from twosettle.events.topics import TOPICS, event_reader
from twosettle.runtime import dead_letters, halts, metrics, notices, parts
from twosettle.runtime.chores import Backlog
from twosettle.runtime.faults import is_record_fault
from twosettle.runtime.jobs import JobQueue
from twosettle.runtime.journal.entries import last_sequence
from twosettle.runtime.processor import Incoming, Outgoing, Processor, Record, Transport
from twosettle.runtime.secrets import Signatures
from twosettle.runtime.store import Store
from twosettle.runtime.transaction import Transaction, chunks, filled

log = logging.getLogger(__name__)
Consumed = Callable[[Transaction, Sequence[Record]], None]
FRESH_SECONDS = 5.0
"""A batch that has waited longer, as through an outage, is checked again."""


class Prepared(NamedTuple):
    """A batch that has been read and checked, which needs no lock."""

    batch: Sequence[Incoming]
    checked: Any
    letters: Sequence[Event]
    joined: Sequence[str]
    """The digests of the events that came in parts."""
    checked_under: int | None
    """The journal's last entry when `check` ran."""
    at: float


def emit(transport: Transport, tx: Transaction, events: Sequence[Event]) -> None:
    """Signs the events and stages them in the transaction."""
    if letters := [event for event in events if type(event) is DeadLettered]:
        events = [
            *(event for event in events if type(event) is not DeadLettered),
            *dead_letters.keep(tx, letters),
        ]
    records: list[Outgoing] = []
    new_notices: list[notices.Notice] = []
    for event in tx.keeping_locks(events):
        whole = event.as_json()
        for value in parts.split(whole):
            headers = signed_headers(PLATFORM, tx.platform_secret, value)
            records.append(Outgoing(event.topic, value, headers, event.key(), event.target_partition()))
        if notice := notices.notice_of(event, whole):
            new_notices.append(notice)
            if isinstance(event, Receipt) and event.mandate and event.on_behalf_of:
                new_notices.append(notice._replace(holder=event.on_behalf_of))
    notices.add(tx, new_notices)
    if records:
        transport.stage(tx, records)


def _read_event(topic: str, value: bytes | None) -> Event:
    reader = event_reader(topic)
    # Parsing first reads a book in half the time. `validate_json` gives the better reason for a fault.
    with suppress(ValueError):
        return reader.validate_python(from_json(value or b"", cache_strings="keys"))
    try:
        return reader.validate_json(value or b"")
    except ValidationError as error:
        raise Refusal.from_validation(error) from None


class Stepper:
    """Drives one processor. When `run` returns, the records may be acknowledged; when it raises, not."""

    def __init__(
        self, processor: Processor, store: Store, transport: Transport, consumed: Consumed | None = None
    ) -> None:
        self.processor = processor
        self.store = store
        self.transport = transport
        self._consumed = consumed
        self.backlog = Backlog(processor.name, processor.chores, store, partial(emit, transport))
        self.jobs = processor.jobs and JobQueue(
            processor.name, processor.jobs, store, partial(emit, transport)
        )

    def _batches(self, records: Sequence[Record]) -> Iterator[Sequence[Record]]:
        for counted in chunks(records, self.processor.batch_records):
            yield from filled(counted, lambda record: len(record.value or b""), self.processor.batch_bytes)

    def run(self, records: Sequence[Record]) -> None:
        for batch in self._batches(records):
            self.run_batch(batch)

    def prepare(self, records: Sequence[Record]) -> Prepared | None:
        """Checks a batch ahead of `run_batch`. Returns None after a fault, which that will meet."""
        with suppress(Exception):
            return self._prepare(records)
        return None

    def do_some_backlog(self) -> bool:
        """Does a few chores or jobs in this thread. Returns False if there were none."""
        return self.backlog.step() or (self.jobs is not None and self.jobs.step())

    def tick(self) -> None:
        if self.processor.tick:
            with self.store.write() as tx:
                emit(self.transport, tx, self.processor.tick(tx, self.transport))

    def run_batch(
        self,
        records: Sequence[Record],
        prepared: Prepared | None = None,
        when_handled: Callable[[], object] = lambda: None,
    ) -> None:
        """Handles and commits one batch. If it fails, it is halved until the record at fault stands alone.

        `when_handled` is called once the handler has returned, when mostly the database's work is left.
        """
        try:
            if not prepared or time.monotonic() > prepared.at + FRESH_SECONDS:
                prepared = self._prepare(records)
            self._commit(records, prepared, when_handled)
        except Exception as error:
            if not is_record_fault(error):
                raise
            if len(records) > 1:
                self.run_batch(records[: len(records) // 2])
                self.run_batch(records[len(records) // 2 :])
                return
            (record,) = records
            place = f"{record.topic}/{record.partition} at offset {record.offset}"
            log.exception("%s failed on %s", self.processor.name, place)
            refusal = Refusal(
                "handler_failed", f"{type(error).__name__}: see the log of {self.processor.name}"
            )
            with self.store.write() as tx:
                self._finish(tx, records, [dead_letters.dead_letter(self.processor.name, record, refusal)])

    def _prepare(self, records: Sequence[Record]) -> Prepared:
        batch: list[Incoming] = []
        letters: list[Event] = []
        signatures = cache(self._signatures)
        in_parts: dict[str, list[Part]] = defaultdict(list)
        for record in records:
            if record.is_control:
                continue
            try:
                batch.append(incoming := self._read(record, signatures))
            except Refusal as refusal:
                letters.append(dead_letters.dead_letter(self.processor.name, record, refusal))
            else:
                if type(incoming.event) is Part:
                    in_parts[incoming.event.digest].append(incoming.event)
        joined: list[str] = []
        if in_parts:
            batch = list(self._join(batch, in_parts, joined, letters))
        checked, checked_under = batch, None
        if batch and self.processor.check:
            with self.store.read() as tx:
                checked, checked_under = self.processor.check(tx, batch), last_sequence(tx)
        return Prepared(batch, checked, letters, joined, checked_under, time.monotonic())

    def _commit(
        self, records: Sequence[Record], prepared: Prepared, when_handled: Callable[[], object]
    ) -> None:
        name, events = self.processor.name, list(prepared.letters)
        with metrics.STEP_SECONDS.labels(name).time(), self.store.write() as tx:
            tx.checked_under = prepared.checked_under
            if prepared.batch:
                if not self.processor.is_live:
                    halts.require_known_commits(tx, prepared.batch)
                events += self.processor.handle(tx, prepared.checked)
            when_handled()
            for digest in prepared.joined:
                parts.mark_handled(tx, name, digest)
            self._finish(tx, records, events)
        metrics.count(name, len(records), events)

    def _finish(self, tx: Transaction, records: Sequence[Record], events: Sequence[Event]) -> None:
        emit(self.transport, tx, events)
        if self._consumed:
            self._consumed(tx, records)

    def _signatures(self) -> Signatures:
        with self.store.read() as tx:
            return Signatures(tx)

    def _read(self, record: Record, signatures: Callable[[], Signatures]) -> Incoming:
        if record.fault:
            raise record.fault
        if TOPICS[record.topic].message and record.headers.get("sender") != PLATFORM:
            return Incoming(record, None)
        if not signatures().is_ours(record):
            raise Refusal("bad_signature", "the record is not signed with the platform's key")
        return Incoming(record, _read_event(record.topic, record.value))

    def _join(
        self, batch: list[Incoming], in_parts: dict[str, list[Part]], joined: list[str], letters: list[Event]
    ) -> Iterator[Incoming]:
        """Yields the batch with each joined event in the place of its last part, as that record's value."""
        name = self.processor.name
        for record, event in batch:
            if not isinstance(event, Part):
                yield Incoming(record, event)
            elif event is in_parts[event.digest][-1]:
                try:
                    if whole := parts.collect(self.store, name, in_parts[event.digest]):
                        joined.append(event.digest)
                        yield Incoming(record._replace(value=whole), _read_event(record.topic, whole))
                except Refusal as refusal:
                    letters.append(dead_letters.dead_letter(name, record, refusal))
