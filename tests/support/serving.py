"""The server that `twosettle serve` runs, on a test's own store and clock."""

import asyncio
import json
import re
import subprocess
import sys
from contextlib import contextmanager
from unittest.mock import patch

import httpx

from tests.support.commands import plain_environment
from tests.support.containers import wait_for
from tests.support.market import eventually
from twosettle.core.remote import over_http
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


@contextmanager
def served_by_command(folder, log, *flags):
    """The real `twosettle serve`, embedded. Yields its process, and its operator on the HTTP API."""
    with log.open("w") as output:
        command = [sys.executable, "-m", "twosettle", "serve", "--port", "0", "--data-dir", str(folder)]
        process = subprocess.Popen([*command, *map(str, flags)], stderr=output, env=plain_environment())
    try:
        url = eventually(lambda: re.search(r"serving on (http://127.0.0.1:\d+)", log.read_text()))[1]
        with over_http(url, json.loads((folder / "operator.key").read_text())["token"]) as remote:
            remote.get("/markets")
            yield process, remote
    finally:
        process.kill()
        process.wait()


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
