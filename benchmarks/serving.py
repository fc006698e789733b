"""`twosettle serve` as a process, on SQLite."""

import json
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from tests.support.cluster import Process
from tests.support.commands import plain_environment
from tests.support.containers import wait_for
from tests.support.market import Desk
from twosettle.core.remote import over_http


@contextmanager
def embedded_server(folder: Path, **environment: str) -> Iterator[tuple[Any, Any]]:
    """The process, once it is ready, and its operator's desk."""
    server = Process("api", plain_environment() | environment, folder)
    try:
        wait_for(server.is_ready, server.log)
        key = json.loads(Path(folder, "twosettle-data", "operator.key").read_text())
        with over_http(server.url, key["token"]) as remote:
            desk = Desk(remote)
            desk.keys["operator"] = key
            yield server, desk
    finally:
        server.kill()
