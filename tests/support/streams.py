"""Server-sent events, and an API on a socket to read them from."""

import json
import threading
from contextlib import contextmanager
from typing import NamedTuple

import httpx
import uvicorn

from twosettle.web.app import create_app
from twosettle.web.server import listen


class Heard(NamedTuple):
    id: int
    kind: str
    data: dict


def events_in(lines):
    fields = {}
    for line in lines:
        if line:
            name, _, value = line.partition(": ")
            fields[name] = value
        elif "data" in fields:
            yield Heard(int(fields["id"]), fields.pop("event"), json.loads(fields.pop("data")))


@contextmanager
def served(platform):
    """Only the API: each request that writes still does its own work before it returns."""
    platform.watcher.is_serving = True
    server = uvicorn.Server(uvicorn.Config(create_app(platform, console=False), log_config=None))
    with listen("127.0.0.1", 0) as listener:
        url = f"http://127.0.0.1:{listener.getsockname()[1]}"
        (thread := threading.Thread(target=server.run, args=([listener],))).start()
        try:
            with httpx.Client(base_url=url, timeout=120, trust_env=False) as http:
                yield http
        finally:
            platform.watcher.close()
            server.should_exit = True
            thread.join()
