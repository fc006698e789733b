"""The embedded runner: every processor in one process, with a table as the broker."""

import json
import logging
import threading
import time
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from functools import partial
from itertools import cycle, islice
from typing import Any

from sqlalchemy import delete, func, insert, select
from sqlalchemy.exc import DBAPIError

from twosettle.errors import Refusal
from twosettle.events.topics import TOPICS
from twosettle.runtime.chores import SUBJECTS_AT_ONCE, count_chores
from twosettle.runtime.faults import describe_outage, is_outage
from twosettle.runtime.job_pool import JobPool
from twosettle.runtime.processor import Outgoing, Processor, Record
from twosettle.runtime.retention import Pruner
from twosettle.runtime.step import Stepper
from twosettle.runtime.store import Store
from twosettle.runtime.tables import CHECKED_IDENTITY, chores, facts, jobs, queue
from twosettle.runtime.transaction import Transaction

log = logging.getLogger(__name__)
TICK_SECONDS = 1.0
STEP_SECONDS, SHORT_STEP_SECONDS = 0.2, 0.015
"""How long a server's step of background work should take: as a rule, and while senders are active."""
SENDERS_ACTIVE_SECONDS = 10
ANSWER_SECONDS, LONGEST_PAUSE_SECONDS = 0.03, 0.1
"""Background work pauses while a sender's answer goes out, but never for longer than the second of these."""


def _require_no_kafka(tx: Transaction) -> None:
    """Refuses to change a store that runs on Kafka, whose workers would never hear of the change."""
    if not tx.is_sqlite and tx.row(select(facts).filter_by(name=CHECKED_IDENTITY)):
        raise Refusal("bad_setting", "this store runs on Kafka: name its broker", "TWOSETTLE_KAFKA_BOOTSTRAP")


class _PacedWork:
    """Background work, in steps whose size follows the time that the last one took.

    SQLite has one writer, so a bid that comes during a step waits for all of it.
    """

    def __init__(self, waits_in: str, step: Callable[[int], bool], most: int) -> None:
        self.waits_in, self._step, self._most = waits_in, step, most
        self._seconds_each = STEP_SECONDS
        self._done_at = 0.0

    def step(self, seconds: float) -> bool:
        """Does about that much work. Returns False if there was none."""
        started = time.monotonic()
        if started > self._done_at + 1:
            # What comes after a pause may be of another kind, and far heavier.
            self._seconds_each = seconds
        size = min(max(1, int(seconds / self._seconds_each)), self._most)
        if not self._step(size):
            return False
        self._done_at = time.monotonic()
        self._seconds_each = max((self._done_at - started) / size, self._seconds_each / 2)
        return True


class EmbeddedRunner:
    """Runs every processor, with one partition a topic.

    In a command, `flush` does all the work before it returns. In a server, `run_until` does it: senders'
    messages first, all else in short steps between them, and jobs in child processes.
    """

    def __init__(self, store: Store, processors: Sequence[Processor]) -> None:
        self.store = store
        if not store.is_sqlite and store.on_change is None:
            store.on_change = lambda tx, trace: _require_no_kafka(tx)
        self._steppers = [Stepper(processor, store, self, self._remove) for processor in processors]
        queued = {each.name: select(queue.c.id).where(queue.c.processor == each.name) for each in processors}
        self._waiting = select(
            *(rows.exists().label(name) for name, rows in queued.items()),
            select(chores.c.id).exists().label("chores"),
            select(jobs.c.id).exists().label("jobs"),
        )
        self._work_waits = threading.Event()
        self._draining = threading.Lock()
        self._in_background = self._has_worked = False
        self._published_at = -float("inf")
        self._pools = [JobPool(each.jobs, self._work_waits.set) for each in self._steppers if each.jobs]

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
        self._published_at = time.monotonic()
        with self.store.write() as tx:
            _require_no_kafka(tx)
            self.stage(tx, [record])
        if record.topic == "bids" and not self._in_background and self._has_backlog():
            # A command beside a busy server needs only its receipt, and leaves the rest to the server.
            for stepper in self._steppers:
                while record.topic in stepper.processor.topics and self._handle(stepper):
                    pass
        else:
            self.flush()

    def tick(self) -> None:
        for stepper in self._steppers:
            stepper.tick()

    def drain(self) -> None:
        """Handles records, chores and jobs in this thread, until none is left."""
        while self._one_round():
            self._has_worked = True

    def lag(self) -> dict[str, int]:
        """Returns how many records, chores and jobs each processor has yet to handle."""
        with self.store.read() as tx:
            waiting = count_chores(tx)
            for name, records in tx.rows(select(queue.c.processor, func.count()).group_by(queue.c.processor)):
                waiting[name] += records
        return {stepper.processor.name: 0 for stepper in self._steppers} | waiting

    def prepare_jobs(self, function: Callable[..., object], *arguments: Any) -> None:
        """Runs a function, such as one that loads libraries, in the child processes that do the jobs."""
        for pool in self._pools:
            pool.prepare(function, *arguments)

    def run_until(self, stop: threading.Event) -> None:
        """Works and keeps time until told to stop. An outage is waited out; any other fault is raised."""
        self._in_background = True
        stop_pools = threading.Event()
        with ThreadPoolExecutor() as threads:
            pools = [threads.submit(pool.run_until, stop_pools, lambda: None) for pool in self._pools]
            try:
                self._serve(lambda: stop.is_set() or any(pool.done() for pool in pools))
            finally:
                stop_pools.set()
                self._wake_pools()
        for pool in pools:
            pool.result()

    def close(self) -> None:
        """Prunes after a command that has worked, since this store may never have a server."""
        if self._has_worked:
            with suppress(DBAPIError):
                for _ in Pruner(self.store).bookkeeping_steps():
                    pass

    def _serve(self, should_stop: Callable[[], bool]) -> None:
        for_senders, background = [], []
        for stepper in self._steppers:
            processor = stepper.processor
            if any(TOPICS[topic].message for topic in processor.topics):
                for_senders.append(stepper)
            else:
                background.append(
                    _PacedWork(processor.name, partial(self._handle, stepper), processor.batch_records)
                )
            if processor.chores:
                background.append(_PacedWork("chores", stepper.backlog.step, SUBJECTS_AT_ONCE))
        in_turn, next_tick, stepped_at = cycle(background), 0.0, 0.0
        while not should_stop():
            try:
                if time.monotonic() >= next_tick:
                    next_tick = time.monotonic() + TICK_SECONDS
                    self.tick()
                self._work_waits.clear()
                waits = self._what_waits()
                answered = [self._handle(each) for each in for_senders if waits[each.processor.name]]
                now = time.monotonic()
                pause = min(self._published_at + ANSWER_SECONDS, stepped_at + LONGEST_PAUSE_SECONDS) - now
                if pause > 0:
                    self._work_waits.wait(0 if answered else pause)
                    continue
                has_senders = now < self._published_at + SENDERS_ACTIVE_SECONDS
                seconds = SHORT_STEP_SECONDS if has_senders else STEP_SECONDS
                due = (work for work in islice(in_turn, len(background)) if waits[work.waits_in])
                has_stepped = any(work.step(seconds) for work in due)
                stepped_at = time.monotonic()
                if not (answered or has_stepped):
                    self._work_waits.wait(0.2)
            except Exception as error:
                if not is_outage(error):
                    raise
                log.warning("waiting out an outage: %s", describe_outage(error))
                time.sleep(1)

    def _what_waits(self) -> dict[str, bool]:
        """Returns whether anything waits, for each processor's name and for `chores` and `jobs`."""
        with self.store.read() as tx:
            return tx.rows(self._waiting)[0]._asdict()

    def _has_backlog(self) -> bool:
        waits = self._what_waits()
        return waits["chores"] or waits["jobs"]

    def _one_round(self) -> bool:
        with self._draining:
            waits = self._what_waits()
            handled = [self._handle(each) for each in self._steppers if waits[each.processor.name]]
            # One step at a time, so that records which come meanwhile get their turn.
            if (waits["chores"] or waits["jobs"]) and any(each.do_some_backlog() for each in self._steppers):
                return True
            return bool(handled)

    def _handle(self, stepper: Stepper, most: int | None = None) -> bool:
        """Handles one batch. Returns False if there was none."""
        records = self._take(stepper.processor, most or stepper.processor.batch_records)
        stepper.run(records)
        if stepper.jobs:
            self._wake_pools()
        return bool(records)

    def _wake_pools(self) -> None:
        for pool in self._pools:
            pool.wake()

    def _take(self, processor: Processor, most: int) -> list[Record]:
        query = select(queue).where(queue.c.processor == processor.name).order_by(queue.c.id)
        records: list[Record] = []
        size = 0
        with self.store.read() as tx, tx.connection.execute(query.limit(most)) as rows:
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
