"""Calls the API from the process that holds it, with no socket."""

import asyncio
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import httpx
from fastapi import FastAPI

from twosettle.core.remote import Remote
from twosettle.processors.wiring import Platform
from twosettle.web.app import give_platform
from twosettle.web.local import local_app

# Building the routes takes longer than most calls do, so a process that opens markets in turn does it once.
_IDLE_APPS: list[FastAPI] = []


class _InProcess(httpx.BaseTransport):
    def __init__(self, app: Any) -> None:
        self._asgi = httpx.ASGITransport(app, raise_app_exceptions=False)
        self._loop = asyncio.Runner()

    async def _exchange(self, request: httpx.Request) -> httpx.Response:
        response = await self._asgi.handle_async_request(request)
        return httpx.Response(response.status_code, headers=response.headers, content=await response.aread())

    def handle_request(self, request: httpx.Request) -> httpx.Response:
        return self._loop.run(self._exchange(request))

    def close(self) -> None:
        self._loop.close()


def client_for(app: Any) -> httpx.Client:
    """Calls an ASGI app directly, from one thread, with no socket."""
    return httpx.Client(transport=_InProcess(app), base_url="http://twosettle", trust_env=False)


@contextmanager
def in_process(platform: Platform, token: str | None = None) -> Iterator[Remote]:
    app = _IDLE_APPS.pop() if _IDLE_APPS else local_app()
    give_platform(app, platform)
    try:
        with client_for(app) as http:
            yield Remote(http, token)
    finally:
        give_platform(app, None)
        _IDLE_APPS.append(app)
