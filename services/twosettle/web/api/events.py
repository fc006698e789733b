"""A holder's own events, as server-sent events."""

import asyncio
import time
from collections.abc import AsyncIterator
from concurrent.futures import ThreadPoolExecutor
from typing import Annotated

from fastapi import APIRouter, Depends, Header, Query
from fastapi.responses import StreamingResponse
from starlette.concurrency import run_in_threadpool

from twosettle.processors.wiring import Platform
from twosettle.registry.keys import Key, find_key
from twosettle.registry.mandates import principals_of
from twosettle.runtime.faults import is_outage
from twosettle.runtime.watching import WakeUp
from twosettle.views.own_events import Page, read_page, starting_position
from twosettle.web.access import Anyone, ThePlatform

router = APIRouter(tags=["bids and readings"])
HEARTBEAT_SECONDS = 15
_LAST_ID = 2**62
# One award wakes every stream. With threads of their own they keep no bid waiting.
_readers = ThreadPoolExecutor(2, "streams")


class EventStream(StreamingResponse):
    media_type = "text/event-stream"


async def _wake_up(platform: ThePlatform, key: Anyone) -> AsyncIterator[WakeUp]:
    with platform.watcher.watch(key.holder) as wake_up:
        yield wake_up


def _next_page(platform: Platform, key: Key, after: int) -> Page | None:
    """Reads the next events, or None to end the stream. After an outage the client comes back."""
    try:
        with platform.store.read() as tx:
            if not find_key(tx, key.id).stands_at(tx.now()):
                return None
            if key.acting_from and key.holder not in principals_of(tx, key.own.holder):
                return None
        return read_page(platform.store, key.holder, after)
    except Exception as error:
        if not is_outage(error):
            raise
        return None


async def _stream(
    platform: Platform, key: Key, wake_up: WakeUp, after: int, seconds: float
) -> AsyncIterator[str]:
    loop, deadline = asyncio.get_running_loop(), time.monotonic() + seconds
    yield f"retry: 1000\nid: {after}\n\n"
    said_at = time.monotonic()
    while page := await loop.run_in_executor(_readers, _next_page, platform, key, after):
        after = page.reached
        for event in page.events:
            yield f"id: {event.id}\nevent: {event.kind}\ndata: {event.data}\n\n"
        now = time.monotonic()
        is_over = platform.watcher.is_closing or (page.is_last and now >= deadline)
        # An id alone is no event. It keeps proxies from hanging up, and a quiet holder's id from expiring.
        if is_over or now >= said_at + HEARTBEAT_SECONDS:
            said_at = now
            yield f"id: {after}\n\n"
        if is_over:
            return
        if page.is_last:
            await wake_up.wait(min(deadline, said_at + HEARTBEAT_SECONDS) - now)


# Named as the route's class, the stream's type would be documented for its errors too.
@router.get(
    "/events", response_class=StreamingResponse, responses={200: {"content": {EventStream.media_type: {}}}}
)
async def follow_events(
    platform: ThePlatform,
    key: Anyone,
    wake_up: Annotated[WakeUp, Depends(_wake_up)],
    last_event_id: Annotated[
        int | None, Header(ge=0, le=_LAST_ID, description="Go on after this event, or from the oldest for 0.")
    ] = None,
    wait_seconds: Annotated[
        float | None, Query(ge=0, le=86_400, description="End after this long. By default it does not end.")
    ] = None,
) -> EventStream:
    """The caller's own `receipt`, `award`, `instruction`, `settlement` and `statement` events from now."""

    def start() -> int:
        with platform.store.read() as tx:
            return starting_position(tx, last_event_id)

    seconds = float("inf") if wait_seconds is None else wait_seconds
    events = _stream(platform, key, wake_up, await run_in_threadpool(start), seconds)
    return EventStream(events, headers={"Cache-Control": "no-store", "X-Accel-Buffering": "no"})
