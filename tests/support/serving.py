"""The server that `twosettle serve` runs, on a test's own store and clock."""

import asyncio
from contextlib import contextmanager
from unittest.mock import patch

import httpx

from tests.support.containers import wait_for
from twosettle.processors import warming
from twosettle.settings import Settings
from twosettle.web.server import listen, serving


@contextmanager
def served(platform):
    """Yields its URL. From here on the platform's work is done beside the requests, not inside them."""
    # Loading the solvers ahead of time starts a process, which takes longer than most tests do.
    with (
        patch.object(warming, "fill_cache", lambda runner, stop: stop.wait()),
        listen("127.0.0.1", 0) as listener,
        serving(platform, Settings(requests_per_second=100_000), listener),
    ):
        yield f"http://127.0.0.1:{listener.getsockname()[1]}"


def wait_until_idle(platform):
    wait_for(lambda: not any(platform.transport.lag().values()), "the processors to catch up")


class _InProcess(httpx.BaseTransport):
    def __init__(self, app):
        self._asgi = httpx.ASGITransport(app, raise_app_exceptions=False)
        self._loop = asyncio.Runner()

    async def _exchange(self, request):
        response = await self._asgi.handle_async_request(request)
        return httpx.Response(response.status_code, headers=response.headers, content=await response.aread())

    def handle_request(self, request):
        return self._loop.run(self._exchange(request))

    def close(self):
        self._loop.close()


def client_for(app):
    """Calls an app with no socket, for tests of the API's own rules."""
    return httpx.Client(transport=_InProcess(app), base_url="http://twosettle", trust_env=False)
