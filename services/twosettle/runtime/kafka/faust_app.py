"""Runs a processor as a Faust agent, which is fed whole fetches through a channel.

An agent on a topic would not do: Faust commits a record whose handler raised, and a rebalance can skip
records that were fetched, so that a gate's marker could overtake bids.
"""

import asyncio
from collections.abc import AsyncIterable, Awaitable, Callable
from typing import NamedTuple

import faust
from faust.app.base import BootStrategy

from twosettle.runtime.kafka.pump import Fetch


class _Work(NamedTuple):
    fetch: Fetch
    done: asyncio.Future[None]


class _AgentsOnly(BootStrategy):
    # The pump reads the topics, and the outbox writes them.
    enable_kafka = False


class _App(faust.App):
    BootStrategy = _AgentsOnly
    mundane_level = "debug"

    async def on_first_start(self) -> None:
        """Does nothing. Faust would make folders for tables, and a container's disk may be read-only."""


class ProcessorApp:
    def __init__(self, name: str, handle: Callable[[Fetch], Awaitable[None]]) -> None:
        self._app = app = _App(f"twosettle-{name}", loop=asyncio.get_running_loop(), web_enabled=False)
        self._fetches = app.channel()

        @app.agent(self._fetches, name=name)
        async def processor(stream: AsyncIterable[_Work]) -> None:
            async for work in stream:
                # Faust would restart an agent that raised, and go on to the next fetch.
                try:
                    await handle(work.fetch)
                except Exception as fault:
                    work.done.set_exception(fault)
                else:
                    work.done.set_result(None)

    async def start(self) -> None:
        await self._app.start()
        # Faust lets events flow after its first rebalance, and this app has none.
        self._app.flow_control.resume()

    async def stop(self) -> None:
        await self._app.stop()

    async def handle(self, fetch: Fetch) -> None:
        """Returns once the agent has dealt with the fetch, or raises what its handler raised."""
        work = _Work(fetch, asyncio.get_running_loop().create_future())
        await self._fetches.put(work)  # type: ignore[arg-type]
        await asyncio.shield(work.done)
