"""Takes a worker's batches through its processor, one commit at a time and in the order of their fetching.

All of it is done off the event loop, so that heartbeats go on.
"""

import asyncio
from collections.abc import Awaitable, Callable, Coroutine, Sequence
from concurrent.futures import Executor, ThreadPoolExecutor
from functools import partial
from typing import Any

from twosettle.runtime.kafka.outages import with_retries
from twosettle.runtime.kafka.unpacking import Batch, unpack
from twosettle.runtime.processor import Record
from twosettle.runtime.step import Prepared, Stepper

Step = Callable[[], Awaitable[None]]


async def until_one_ends(*coroutines: Coroutine[Any, Any, Any]) -> None:
    """Runs coroutines until one ends. Then it cancels the others, and raises what that one raised."""
    tasks = [asyncio.create_task(each) for each in coroutines]
    try:
        done, _ = await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
        for task in done:
            task.result()
    finally:
        for task in tasks:
            task.cancel()


class Handling:
    """Serves one membership of the group. A commit may outlast it, so the next is given the same thread."""

    def __init__(self, stepper: Stepper, thread: Executor, after_commit: Step) -> None:
        self._stepper, self._thread, self._after_commit = stepper, thread, after_commit
        self._looks_ahead = stepper.processor.check is not None
        self._reader = ThreadPoolExecutor(max_workers=1) if self._looks_ahead else thread
        self._steps: asyncio.Queue[Step] = asyncio.Queue()

    async def run(self) -> None:
        """Does the queued steps in order. After a fault that is no outage it raises, and does no more."""
        while True:
            await (await self._steps.get())()
            self._steps.task_done()

    async def take(self, batches: Sequence[Batch]) -> None:
        """Queues the batches, and returns when more are wanted. The last may not be committed yet."""
        processor = self._stepper.processor
        read = partial(asyncio.get_running_loop().run_in_executor, self._reader)
        runs = unpack(batches, processor.batch_records, processor.batch_bytes)
        while records := await read(next, runs, None):
            prepared = await read(self._stepper.prepare, records) if self._looks_ahead else None
            wants_more = asyncio.Event()
            self.then(partial(self._commit, records, prepared, wants_more))
            del records, prepared
            await wants_more.wait()

    def then(self, step: Step) -> None:
        """Queues a step, to run once all that was taken so far is committed."""
        self._steps.put_nowait(step)

    async def finish(self) -> None:
        await self._steps.join()

    async def between_batches(self, work: Callable[..., Any], *arguments: Any) -> Any:
        """Runs a function in the handler's thread, once all that was taken so far is committed."""
        await self.finish()
        return await self._in_thread(work, *arguments)

    async def _in_thread(self, work: Callable[..., Any], *arguments: Any) -> Any:
        run = asyncio.get_running_loop().run_in_executor
        return await with_retries(partial(run, self._thread, work, *arguments))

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
