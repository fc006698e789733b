"""Wakes the requests that wait for notices. One thread asks the store for all, while any waits."""

import asyncio
import logging
import threading
import time
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress

from sqlalchemy import select

from twosettle.errors import Refusal
from twosettle.runtime.faults import describe_outage
from twosettle.runtime.notices import BIDDERS, last_position
from twosettle.runtime.store import Store
from twosettle.runtime.tables import notices

log = logging.getLogger(__name__)
MOST_WAITING_REQUESTS = 256
MOST_STREAMS = 16
"""Both are for each holder, in each API process."""
_SHORTEST_PAUSE_SECONDS, _LONGEST_PAUSE_SECONDS = 0.005, 0.2
_Interest = tuple[str, str | None]
"""A holder, and one subject or all."""


class WakeUp:
    """The signal for which one request waits."""

    def __init__(self) -> None:
        self._loop = asyncio.get_running_loop()
        self._event = asyncio.Event()

    def set(self) -> None:
        """Wakes the request. Any thread may call it."""
        with suppress(RuntimeError):
            self._loop.call_soon_threadsafe(self._event.set)

    async def wait(self, seconds: float) -> None:
        """Waits to be woken, and returns at once if that has happened since the last wait."""
        with suppress(TimeoutError):
            async with asyncio.timeout(seconds):
                await self._event.wait()
        self._event.clear()


class Watcher:
    def __init__(self, store: Store) -> None:
        self._store = store
        self._lock = threading.Lock()
        self._waiters: dict[_Interest, set[WakeUp]] = defaultdict(set)
        self._counts: Counter[tuple[str, bool]] = Counter()
        self._newcomer = threading.Event()
        self._is_running = False
        self.is_closing = False

    @contextmanager
    def watch(self, holder: str, subject: str | None = None) -> Iterator[WakeUp]:
        """Watches for one of a holder's notices, or for all it may see. Read the store only after this."""
        is_stream = subject is None
        interests = [(holder, None), (BIDDERS, None)] if is_stream else [(holder, subject)]
        most, what = (MOST_STREAMS, "streams") if is_stream else (MOST_WAITING_REQUESTS, "waiting requests")
        waiter = WakeUp()
        with self._lock:
            if self._counts[holder, is_stream] >= most:
                raise Refusal("too_many_requests", f"a holder has at most {most} {what} at once")
            self._counts[holder, is_stream] += 1
            for interest in interests:
                self._waiters[interest].add(waiter)
            if not self._is_running:
                self._is_running = True
                threading.Thread(target=self._run, name="watcher", daemon=True).start()
        if not is_stream:
            self._newcomer.set()
        try:
            yield waiter
        finally:
            with self._lock:
                self._counts[holder, is_stream] -= 1
                for interest in interests:
                    self._waiters[interest].discard(waiter)
                    if not self._waiters[interest]:
                        del self._waiters[interest]

    def close(self) -> None:
        """Ends every wait now, so that none holds up a server's stop."""
        self.is_closing = True
        self._wake(None)

    def _wake(self, interests: Iterable[_Interest] | None) -> None:
        with self._lock:
            wanted = self._waiters if interests is None else interests
            waiters = {waiter for interest in wanted for waiter in self._waiters.get(interest, ())}
        for waiter in waiters:
            waiter.set()

    def _look(self, seen: int | None) -> int:
        """Wakes whoever waits for a notice after the position `seen`, and returns the last position."""
        column = notices.c
        with self._store.read() as tx:
            last = last_position(tx)
            if seen is None or last < seen:
                self._wake(None)
            elif last > seen:
                rows = tx.rows(select(column.holder, column.subject).where(column.position > seen))
                self._wake({(holder, each) for holder, subject in rows for each in (subject, None)})
        return last

    def _has_work(self) -> bool:
        with self._lock:
            self._is_running = bool(self._waiters)
            return self._is_running

    def _run(self) -> None:
        seen: int | None = None
        pause = _SHORTEST_PAUSE_SECONDS
        while self._has_work():
            try:
                seen = self._look(seen)
            except Exception as error:
                log.warning("waiting out an outage: %s", describe_outage(error))
                time.sleep(1)
            time.sleep(_SHORTEST_PAUSE_SECONDS)
            # A receipt most often comes soon after its request.
            is_new = self._newcomer.wait(pause - _SHORTEST_PAUSE_SECONDS)
            self._newcomer.clear()
            pause = _SHORTEST_PAUSE_SECONDS if is_new else min(1.3 * pause, _LONGEST_PAUSE_SECONDS)
