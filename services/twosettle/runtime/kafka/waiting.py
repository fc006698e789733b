"""How a worker's tasks wait: for an outage to pass, for a thread, and for one another."""

import asyncio
from collections.abc import Awaitable, Callable, Coroutine
from functools import partial
from typing import Any, TypeVar

from twosettle.runtime.faults import is_outage
from twosettle.runtime.kafka.outages import note_outage, pauses_seconds

T = TypeVar("T")


async def patiently(work: Callable[[], Awaitable[T]]) -> T:
    """Tries until no outage is in the way."""
    pauses = pauses_seconds()
    while True:
        try:
            return await work()
        except Exception as error:
            if not is_outage(error):
                raise
            note_outage(error)
        await asyncio.sleep(next(pauses))


async def in_thread(work: Callable[..., T], *arguments: Any) -> T:
    """Off the event loop, and patiently."""
    return await patiently(partial(asyncio.to_thread, work, *arguments))


async def until_one_ends(*jobs: Coroutine[Any, Any, Any]) -> None:
    """Cancels the others, and raises what that one raised."""
    tasks = [asyncio.create_task(job) for job in jobs]
    try:
        done, _ = await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
        for task in done:
            task.result()
    finally:
        for task in tasks:
            task.cancel()
