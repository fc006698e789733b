"""Lets ordinary threads use aiokafka, by running an event loop in a thread of its own."""

import asyncio
import threading
from collections.abc import Callable, Coroutine
from typing import Any, TypeVar

T = TypeVar("T")
_CLOSE_SECONDS = 1


class LoopThread:
    def __init__(self, name: str) -> None:
        self._runner = asyncio.Runner(loop_factory=asyncio.new_event_loop)
        self._loop, self._closing = self._runner.get_loop(), asyncio.Event()
        self._thread = threading.Thread(target=self._serve, name=name, daemon=True)
        self._thread.start()

    def run(self, coroutine: Coroutine[Any, Any, T]) -> T:
        """Runs a coroutine on the loop, and waits for its result."""
        return asyncio.run_coroutine_threadsafe(coroutine, self._loop).result()

    def close(self, clean_up: Callable[[], Coroutine[Any, Any, None]] | None) -> None:
        """Gives `clean_up` a moment, cancels whatever still runs, and ends the thread."""

        async def briefly() -> None:
            if clean_up:
                await asyncio.wait([asyncio.create_task(clean_up())], timeout=_CLOSE_SECONDS)

        if self._thread.is_alive():
            self.run(briefly())
            self._loop.call_soon_threadsafe(self._closing.set)
            self._thread.join()

    def _serve(self) -> None:
        with self._runner:
            self._runner.run(self._closing.wait())
