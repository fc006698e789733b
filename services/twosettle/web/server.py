"""Serves the API, with the runner's work beside it. If that work fails, the server stops."""

import asyncio
import gc
import logging
import signal
import socket
import threading
from collections.abc import Callable
from contextlib import suppress
from weakref import WeakValueDictionary

import uvicorn
from fastapi import FastAPI
from starlette.types import ASGIApp, Receive, Scope, Send

from twosettle.errors import Refusal
from twosettle.processors.wiring import Platform
from twosettle.runtime.faults import driver_error

log = logging.getLogger(__name__)
Job = Callable[[threading.Event], None]
"""Runs until the event is set."""


def listen(host: str, port: int) -> socket.socket:
    try:
        listener = socket.create_server(
            (host, port), family=socket.AF_INET6 if ":" in host else socket.AF_INET
        )
    except OSError as error:
        raise Refusal("cannot_listen", f"cannot listen on {host}:{port}: {error.strerror}") from None
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    return listener


def _in_turns(app: FastAPI) -> ASGIApp:
    """Of a burst with one token, one request is routed at each turn of the loop, and others between."""
    turns: WeakValueDictionary[bytes | None, asyncio.Lock] = WeakValueDictionary()

    async def admit(scope: Scope, receive: Receive, send: Send) -> None:
        token = dict(scope.get("headers", ())).get(b"authorization")
        async with turns.setdefault(token, asyncio.Lock()):
            await asyncio.sleep(0)
        await app(scope, receive, send)

    return admit


def serve(platform: Platform, app: FastAPI, listener: socket.socket, *chores: Job) -> None:
    """Returns after SIGTERM or SIGINT, once the batch in hand is committed."""

    class Server(uvicorn.Server):
        async def shutdown(self, sockets: list[socket.socket] | None = None) -> None:
            platform.watcher.close()
            await super().shutdown(sockets)

    # A batch keeps thousands of objects alive until its commit, and Python would sift them again and again.
    gc.freeze()
    gc.set_threshold(100_000, 5, 5)
    platform.watcher.is_serving = True
    server = Server(
        uvicorn.Config(_in_turns(app), log_config=None, timeout_graceful_shutdown=10, server_header=False)
    )
    stop = threading.Event()
    failures: list[BaseException] = []

    def work(job: Job) -> None:
        try:
            job(stop)
        except BaseException as error:
            failures.append(error)
        finally:
            server.should_exit = True

    def ask_to_stop(*_: object) -> None:
        server.should_exit = True

    # Uvicorn raises the signal again as it ends, which would otherwise kill the process before the join.
    for number in (signal.SIGTERM, signal.SIGINT):
        signal.signal(number, ask_to_stop)
    workers = [threading.Thread(target=work, args=[job]) for job in (platform.transport.run_until, *chores)]
    for worker in workers:
        worker.start()
    try:
        server.run([listener])
    finally:
        stop.set()
        for worker in workers:
            worker.join()
        with suppress(Exception):
            platform.close()
    if failures:
        log.error("the runner failed", exc_info=failures[0])
        cause = driver_error(failures[0]) or failures[0]
        raise Refusal("stopped", f"stopped, with nothing half written: {cause}")
