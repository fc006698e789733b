"""Who is calling, whether its role may, and whether it calls too often."""

import asyncio
import threading
import time
from collections.abc import Callable
from typing import Annotated
from weakref import WeakValueDictionary

from fastapi import Depends, Request
from fastapi.security import HTTPAuthorizationCredentials, HTTPBearer
from starlette.concurrency import run_in_threadpool

from twosettle.errors import Refusal
from twosettle.processors.wiring import Platform
from twosettle.registry.key_uses import authenticate
from twosettle.registry.keys import Key, Role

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


def identify(request: Request, token: str | None) -> Key:
    key = authenticate(request.app.state.platform.store, token) if token else None
    if key is None:
        raise Refusal("unauthenticated", "send a standing key's token as `Authorization: Bearer TOKEN`")
    request.app.state.rate_limit.spend(key.holder)
    return key


async def caller(
    request: Request, given: Annotated[HTTPAuthorizationCredentials | None, Depends(_bearer)]
) -> Key:
    token = given.credentials if given else None
    # One token's requests take their turns here, and not ahead of everyone else's in the queue for a thread.
    async with request.app.state.rate_limit.turns.setdefault(token, asyncio.Lock()):
        return await run_in_threadpool(identify, request, token)


def require_role(key: Key, *roles: Role) -> Key:
    if key.role not in roles:
        raise Refusal(
            "forbidden", f"this needs the role {' or '.join(roles)}; the key has the role {key.role}"
        )
    return key


def _one_of(*roles: Role) -> Callable[[Key], Key]:
    def check(key: Annotated[Key, Depends(caller)]) -> Key:
        return require_role(key, *roles)

    return check


def viewer(key: Key) -> str | None:
    """The participant to whose own part the caller is held, or None for one who may see all."""
    return None if key.role in ("operator", "auditor") else key.holder


def own_account(key: Key, asked: str | None) -> str | None:
    """The account to show: the one asked for, and for a participant always its own."""
    if (own := viewer(key)) and asked not in (None, own):
        raise Refusal("forbidden", "a participant sees only its own part", "participant")
    return own or asked


ThePlatform = Annotated[Platform, Depends(_platform)]
Anyone = Annotated[Key, Depends(caller)]
Operator = Annotated[Key, Depends(_one_of("operator"))]
Staff = Annotated[Key, Depends(_one_of("operator", "auditor"))]
Member = Annotated[Key, Depends(_one_of("operator", "auditor", "participant"))]
Bidder = Annotated[Key, Depends(_one_of("participant", "forecaster"))]
Feeder = Annotated[Key, Depends(_one_of("operator", "feed"))]
