"""Runs one processor on Kafka: fetch, commit to the store, send the outbox, and only then acknowledge."""

import asyncio
import logging
import threading
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from functools import partial

from twosettle.runtime.doctor import log_findings
from twosettle.runtime.faults import Halted, Overtaken
from twosettle.runtime.halts import record_halt
from twosettle.runtime.job_pool import JobPool
from twosettle.runtime.kafka.broker import Commit, Place
from twosettle.runtime.kafka.faust_app import ProcessorApp
from twosettle.runtime.kafka.handling import Handling, until_one_ends
from twosettle.runtime.kafka.offsets import Offsets
from twosettle.runtime.kafka.outages import in_thread, with_retries
from twosettle.runtime.kafka.producer import Producer
from twosettle.runtime.kafka.pump import Pump
from twosettle.runtime.kafka.silent_locks import SilentLocks
from twosettle.runtime.kafka.transport import SWEEP_SECONDS, Staging
from twosettle.runtime.outbox import Staged
from twosettle.runtime.processor import Processor
from twosettle.runtime.step import Stepper
from twosettle.runtime.store import Store
from twosettle.settings import KafkaSettings

log = logging.getLogger(__name__)
TICK_SECONDS = 1.0
FINISH_SECONDS = 5.0
"""How long the batch in hand may take after a stop. One that is cut short is read again."""
LEAVE_SECONDS = 3.0
Handled = asyncio.Queue[dict[Place, Commit]]
"""Each item asks for the outbox to be sent, and then for these offsets, if any, to be acknowledged."""


class Worker:
    def __init__(self, processor: Processor, store: Store, settings: KafkaSettings) -> None:
        self.processor = processor
        self.staging = Staging(store, settings)
        self._settings = settings
        self._offsets = Offsets(processor, store, self.staging.broker)
        self._stepper = Stepper(processor, store, self.staging, self._offsets.note)
        self._pump: Pump | None = None
        self._has_caught_up = False
        # The allocator keeps freed memory for each thread, so a pool would hold one peak for each of its own.
        self._handlers_thread = ThreadPoolExecutor(max_workers=1)
        self._chores_thread = ThreadPoolExecutor(max_workers=1)
        self._has_handled = asyncio.Event()
        self._has_job_results = asyncio.Event()
        after_save = partial(asyncio.get_running_loop().call_soon_threadsafe, self._has_job_results.set)
        self._job_pool = self._stepper.jobs and JobPool(self._stepper.jobs, after_save)

    @property
    def has_joined(self) -> bool:
        return self._pump is not None and self._pump.has_joined

    async def run_until(self, stop: asyncio.Event) -> None:
        """Works until told to stop. An outage is waited out, and any other fault is raised."""

        async def out_of_time() -> None:
            await stop.wait()
            await asyncio.sleep(FINISH_SECONDS if self.has_joined else 0)

        async def work() -> None:
            await in_thread(self.staging.broker.set_up)
            await in_thread(self.staging.store.require_key)
            await in_thread(log_findings, self.staging.store, self._settings)
            await in_thread(self._offsets.check)
            if self._job_pool and self.processor.jobs:
                await in_thread(self._job_pool.prepare, self.processor.jobs.warm_up)
            while not stop.is_set():
                with suppress(Overtaken):
                    await with_retries(partial(self._run_in_group, stop))

        try:
            await until_one_ends(work(), out_of_time(), self._do_jobs())
        except Halted as halted:
            await in_thread(self._record, halted)
            raise
        finally:
            await self._leave()

    def _record(self, halted: Halted) -> None:
        with self.staging.store.write() as tx:
            record_halt(tx, halted)

    async def _run_in_group(self, stop: asyncio.Event) -> None:
        await self._leave()
        # A worker that is halted must not join its group: `rewind` waits for that to be empty.
        await in_thread(self._offsets.check)
        self._producer = Producer(self._settings)
        # The next batch is handled while the last one's records are on their way.
        handled: Handled = asyncio.Queue(maxsize=2)
        handling = Handling(self._stepper, self._handlers_thread, partial(self._pass_on, handled))
        self._app = ProcessorApp(self.processor.name, lambda fetch: handling.take(fetch.batches))
        self._pump = pump = Pump(self.processor, self._settings, self._offsets, handling.between_batches)
        await self._producer.start()
        await self._app.start()
        await pump.start()
        log.info("%s is running", self.processor.name)
        await until_one_ends(
            self._feed(pump, handling, handled, stop),
            handling.run(),
            self._acknowledge(pump, handled),
            self._keep_time(),
            self._do_chores(handled, stop),
            self._send_job_results(handled),
            self._sweep(),
            self._watch_store(),
        )

    async def _leave(self) -> None:
        """Leaves the group, which passes the partitions on at once. Silence would take a whole session."""
        pump, self._pump, self._has_caught_up = self._pump, None, False
        if pump:
            with suppress(TimeoutError):
                async with asyncio.timeout(LEAVE_SECONDS):
                    await asyncio.gather(
                        self._app.stop(), pump.stop(), self._producer.stop(), return_exceptions=True
                    )

    async def _feed(self, pump: Pump, handling: Handling, handled: Handled, stop: asyncio.Event) -> None:
        async def reach(offsets: dict[Place, int]) -> None:
            await handled.put(self._offsets.commits(offsets))

        async def catch_up() -> None:
            self._has_caught_up = True

        while not stop.is_set():
            fetch = await pump.fetch()
            if not fetch.is_last:
                self._has_caught_up = False
            if fetch.batches:
                await self._app.handle(fetch)
            if fetch.offsets:
                handling.then(partial(reach, fetch.offsets))
            if fetch.is_last and self.processor.is_live:
                handling.then(catch_up)
        await handling.finish()
        await handled.join()

    async def _pass_on(self, handled: Handled) -> None:
        """Has a batch's events sent at once. Its offsets must wait for the whole fetch."""
        await handled.put({})
        self._has_handled.set()
        if self._job_pool:
            self._job_pool.wake()

    async def _do_jobs(self) -> None:
        """Runs the jobs of this worker's partitions. Those in hand go on through a rebalance."""
        stop = threading.Event()
        try:
            if self._job_pool:
                await asyncio.to_thread(self._job_pool.run_until, stop, self._partitions)
            await asyncio.Future()
        finally:
            stop.set()

    def _partitions(self) -> set[int]:
        pump = self._pump
        return pump.partitions() if pump else set()

    async def _send_job_results(self, handled: Handled) -> None:
        while True:
            await self._has_job_results.wait()
            self._has_job_results.clear()
            await handled.put({})

    async def _do_chores(self, handled: Handled, stop: asyncio.Event) -> None:
        """Does chores in a thread beside the handler's, including those that another worker left."""
        run = asyncio.get_running_loop().run_in_executor
        step = partial(run, self._chores_thread, self._stepper.backlog.step)
        while True:
            self._has_handled.clear()
            while self.processor.chores and not stop.is_set() and await with_retries(step):
                await handled.put({})
            with suppress(TimeoutError):
                async with asyncio.timeout(TICK_SECONDS):
                    await self._has_handled.wait()

    async def _acknowledge(self, pump: Pump, handled: Handled) -> None:
        while True:
            offsets = await handled.get()
            await self._deliver(self.staging.take_committed())
            await pump.acknowledge(offsets)
            handled.task_done()

    async def _keep_time(self) -> None:
        while True:
            if self.processor.tick and (self._has_caught_up or not self.processor.is_live):
                await in_thread(self._stepper.tick)
                await self._deliver(self.staging.take_committed())
            await asyncio.sleep(TICK_SECONDS)

    async def _sweep(self) -> None:
        while True:
            await self._deliver(rows := await in_thread(self.staging.abandoned))
            await asyncio.sleep(0 if rows else SWEEP_SECONDS)

    async def _watch_store(self) -> None:
        locks = SilentLocks(self.staging.store)
        while True:
            await in_thread(locks.end_blockers)
            await in_thread(self._offsets.check)
            await asyncio.sleep(2 * TICK_SECONDS)

    async def _deliver(self, rows: Sequence[Staged]) -> None:
        if rows:
            await with_retries(
                partial(self._producer.send, [record for row in rows for record in row.records])
            )
            await in_thread(self.staging.mark_sent, rows)
