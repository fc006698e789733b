"""The embedded runner: every processor in one process, with a table as the broker."""

import json
import logging
import threading
import time
from collections import Counter
from collections.abc import Sequence

from sqlalchemy import delete, func, insert, select

from twosettle.runtime.chores import count_chores
from twosettle.runtime.faults import is_outage
from twosettle.runtime.processor import Outgoing, Processor, Record
from twosettle.runtime.step import Stepper
from twosettle.runtime.store import Store
from twosettle.runtime.tables import chores, queue
from twosettle.runtime.transaction import Transaction

log = logging.getLogger(__name__)
TICK_SECONDS = 1.0


class EmbeddedRunner:
    """It has one partition a topic. Until `run_until` is called, `flush` does the work."""

    def __init__(self, store: Store, processors: Sequence[Processor]) -> None:
        self.store = store
        self._steppers = [Stepper(processor, store, self, self._remove) for processor in processors]
        queued = {each.name: select(queue.c.id).where(queue.c.processor == each.name) for each in processors}
        self._waiting = select(
            *(rows.exists().label(name) for name, rows in queued.items()),
            select(chores.c.id).exists().label("chores"),
        )
        self._work_waits = threading.Event()
        self._draining = threading.Lock()
        self._in_background = False

    def partitions(self, topic: str) -> int:
        return 1

    def stage(self, tx: Transaction, records: Sequence[Outgoing]) -> None:
        # The time is read under the lock, so that the order of rows is the order of their append times.
        tx.lock("queue", [""])
        now = tx.now()
        rows = [
            {"processor": stepper.processor.name, "topic": record.topic, "appended_at": now}
            | {"headers": json.dumps(record.headers), "value": record.value}
            for record in records
            for stepper in self._steppers
            if record.topic in stepper.processor.topics
        ]
        if rows:
            tx.connection.execute(insert(queue), rows)

    def flush(self) -> None:
        if self._in_background:
            self._work_waits.set()
        else:
            self.drain()

    def publish(self, record: Outgoing) -> None:
        with self.store.write() as tx:
            self.stage(tx, [record])
        self.flush()

    def tick(self) -> None:
        for stepper in self._steppers:
            stepper.tick()

    def drain(self) -> None:
        """Handle records until none is left."""
        while self._one_round():
            pass

    def lag(self) -> dict[str, int]:
        """How many records and chores each processor has yet to handle."""
        with self.store.read() as tx:
            waiting = Counter(count_chores(tx))
            for name, records in tx.rows(select(queue.c.processor, func.count()).group_by(queue.c.processor)):
                waiting[name] += records
        return {stepper.processor.name: 0 for stepper in self._steppers} | waiting

    def run_until(self, stop: threading.Event) -> None:
        """Work and keep time until told to stop. An outage is waited out; any other fault is raised."""
        self._in_background = True
        next_tick = 0.0
        while not stop.is_set():
            try:
                if time.monotonic() >= next_tick:
                    next_tick = time.monotonic() + TICK_SECONDS
                    self.tick()
                self._work_waits.clear()
                if not self._one_round():
                    self._work_waits.wait(0.2)
            except Exception as error:
                if not is_outage(error):
                    raise
                log.warning("the store is unavailable, trying again: %s", error)
                stop.wait(1)

    def close(self) -> None:
        pass

    def _one_round(self) -> bool:
        with self._draining:
            with self.store.read() as tx:
                waits = tx.rows(self._waiting)[0]._asdict()
            due = [stepper for stepper in self._steppers if waits[stepper.processor.name]]
            for stepper in due:
                stepper.run(self._take(stepper.processor))
            # One step at a time, so that records which come meanwhile get their turn.
            has_done_chores = waits["chores"] and any(stepper.backlog.step() for stepper in self._steppers)
            return has_done_chores or bool(due)

    def _take(self, processor: Processor) -> list[Record]:
        query = select(queue).where(queue.c.processor == processor.name).order_by(queue.c.id)
        records: list[Record] = []
        size = 0
        with self.store.read() as tx, tx.connection.execute(query.limit(processor.batch_records)) as rows:
            for row in rows:
                records.append(
                    Record(row.topic, 0, row.id, row.appended_at, row.value, json.loads(row.headers))
                )
                size += len(row.value or b"")
                if size >= processor.batch_bytes:
                    break
        return records

    @staticmethod
    def _remove(tx: Transaction, records: Sequence[Record]) -> None:
        tx.write(delete(queue).where(queue.c.id.in_([record.offset for record in records])))
