"""Finds who is calling, and whether it calls too often."""

import asyncio
import threading
import time
from typing import Annotated
from weakref import WeakValueDictionary

from fastapi import Depends, Request
from fastapi.security import HTTPBearer
from starlette.concurrency import run_in_threadpool

from twosettle.core.remote import ON_BEHALF_OF
from twosettle.errors import Refusal
from twosettle.operations.roles import STAFF, require_role
from twosettle.processors.wiring import Platform
from twosettle.registry.key_uses import authenticate
from twosettle.registry.keys import Key
from twosettle.registry.mandates import acting_for

BURST_SECONDS = 10
_bearer = HTTPBearer(auto_error=False, description="A key's token.")


class RateLimit:
    """A token bucket for each holder of keys, in each API process."""

    def __init__(self, per_second: float) -> None:
        self._per_second = per_second
        self._burst = max(1.0, per_second * BURST_SECONDS)
        self._buckets: dict[str, tuple[float, float]] = {}
        self._lock = threading.Lock()
        self.turns: WeakValueDictionary[str | None, asyncio.Lock] = WeakValueDictionary()

    def spend(self, holder: str) -> None:
        with self._lock:
            now = time.monotonic()
            left, then = self._buckets.get(holder, (self._burst, now))
            left = min(self._burst, left + (now - then) * self._per_second)
            if left < 1:
                raise Refusal("too_many_requests", f"the limit is {self._per_second:g} requests a second")
            self._buckets[holder] = (left - 1, now)


async def _platform(request: Request) -> Platform:
    platform: Platform = request.app.state.platform
    return platform


def identify(request: Request, token: str) -> Key:
    key = authenticate(request.app.state.platform.store, token)
    request.app.state.rate_limit.spend(key.holder)
    if (participant := request.headers.get(ON_BEHALF_OF)) is None:
        return key
    with request.app.state.platform.store.read() as tx:
        return acting_for(tx, key, participant)


async def caller(request: Request) -> Key:
    given = await _bearer(request)
    token = given.credentials if given else ""
    # One token's requests take their turns here, and not ahead of everyone else's in the queue for a thread.
    async with request.app.state.rate_limit.turns.setdefault(token, asyncio.Lock()):
        return await run_in_threadpool(identify, request, token)


async def _any_caller(request: Request, _documented: Annotated[object, Depends(_bearer)]) -> Key:
    return await caller(request)


ThePlatform = Annotated[Platform, Depends(_platform)]
Anyone = Annotated[Key, Depends(_any_caller)]


def _staff_caller(key: Anyone) -> Key:
    return require_role(key, STAFF)


Staff = Annotated[Key, Depends(_staff_caller)]
