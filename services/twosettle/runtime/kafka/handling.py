"""Takes a worker's batches through its processor, one commit at a time and in the order of their fetching.

All of it is done off the event loop, so that heartbeats go on.
"""

import asyncio
from collections.abc import Awaitable, Callable, Sequence
from concurrent.futures import Executor, ThreadPoolExecutor
from functools import partial
from typing import Any

from twosettle.events.topics import TOPICS
from twosettle.runtime.kafka.collecting import Collector
from twosettle.runtime.kafka.unpacking import Batch, unpack
from twosettle.runtime.kafka.waiting import patiently, until_one_ends
from twosettle.runtime.processor import Record
from twosettle.runtime.step import Prepared, Stepper

Job = Callable[[], Awaitable[None]]


class Handling:
    """For one stay in the consumer group. A commit may outlast that, so the next stay has the same thread."""

    def __init__(self, stepper: Stepper, thread: Executor, after_commit: Job) -> None:
        self._stepper, self._thread, self._after_commit = stepper, thread, after_commit
        self._looks_ahead = stepper.processor.check is not None
        self._reader = ThreadPoolExecutor(max_workers=1) if self._looks_ahead else thread
        self._jobs: asyncio.Queue[Job] = asyncio.Queue()
        self._collector = Collector()

    async def run(self) -> None:
        """Raises a fault that is no outage, and then does nothing that came after it."""
        answers_senders = any(TOPICS[topic].message for topic in self._stepper.processor.topics)
        await until_one_ends(self._do_jobs(), *([self._collector.run()] if answers_senders else []))

    async def _do_jobs(self) -> None:
        while True:
            await (await self._jobs.get())()
            self._jobs.task_done()

    async def take(self, batches: Sequence[Batch]) -> None:
        """Returns when more is wanted. The last records may then still be on their way to the store."""
        processor = self._stepper.processor
        read = partial(asyncio.get_running_loop().run_in_executor, self._reader)
        runs = unpack(batches, processor.batch_records, processor.batch_bytes)
        while records := await read(next, runs, None):
            self._collector.note(records)
            prepared = await read(self._stepper.prepare, records) if self._looks_ahead else None
            wants_more = asyncio.Event()
            self.then(partial(self._commit, records, prepared, wants_more))
            del records, prepared
            await wants_more.wait()

    def then(self, job: Job) -> None:
        """Once all that was taken so far is committed."""
        self._jobs.put_nowait(job)

    async def finish(self) -> None:
        await self._jobs.join()

    async def between_batches(self, work: Callable[..., Any], *arguments: Any) -> Any:
        await self.finish()
        return await self._in_thread(work, *arguments)

    async def _in_thread(self, work: Callable[..., Any], *arguments: Any) -> Any:
        run = asyncio.get_running_loop().run_in_executor
        return await patiently(partial(run, self._thread, work, *arguments))

    async def _commit(
        self, records: Sequence[Record], prepared: Prepared | None, wants_more: asyncio.Event
    ) -> None:
        loop = asyncio.get_running_loop()

        def when_handled() -> None:
            # Any sooner, and the two threads would only take turns at the interpreter.
            if self._looks_ahead:
                loop.call_soon_threadsafe(wants_more.set)

        await self._in_thread(self._stepper.run_batch, records, prepared, when_handled)
        await self._after_commit()
        wants_more.set()
