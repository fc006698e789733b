"""The one server that `twosettle serve` and the tests run: the app, and the runner's work beside it."""

import asyncio
import logging
import socket
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from weakref import WeakValueDictionary

import uvicorn
from fastapi import FastAPI
from starlette.types import ASGIApp, Receive, Scope, Send

from twosettle.errors import Refusal
from twosettle.inbox.watching import Inbox, describe
from twosettle.operations.local import in_process
from twosettle.processors import warming
from twosettle.processors.wiring import Platform
from twosettle.runtime.embedded import EmbeddedRunner
from twosettle.runtime.faults import driver_error
from twosettle.runtime.retention import Pruner
from twosettle.settings import Settings
from twosettle.web.app import create_app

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
    """Routes one request of a token's burst at each turn of the loop, so that others come between."""
    turns: WeakValueDictionary[bytes | None, asyncio.Lock] = WeakValueDictionary()

    async def admit(scope: Scope, receive: Receive, send: Send) -> None:
        token = dict(scope.get("headers", ())).get(b"authorization")
        async with turns.setdefault(token, asyncio.Lock()):
            await asyncio.sleep(0)
        await app(scope, receive, send)

    return admit


class _HttpServer(uvicorn.Server):
    def __init__(self, platform: Platform, app: FastAPI) -> None:
        options = {"log_config": None, "timeout_graceful_shutdown": 10, "server_header": False}
        super().__init__(uvicorn.Config(_in_turns(app), **options))  # type: ignore[arg-type]
        self._platform = platform

    async def shutdown(self, sockets: list[socket.socket] | None = None) -> None:
        self._platform.watcher.close()
        await super().shutdown(sockets)


def _watch(platform: Platform, folder: Path, stop: threading.Event) -> None:
    """Takes in a folder's files as the local operator."""
    with in_process(platform) as remote:
        Inbox(remote, folder, lambda record: log.info("%s", describe(record))).run_until(stop)


def _background_jobs(platform: Platform, settings: Settings) -> list[Job]:
    jobs: list[Job] = [
        platform.transport.run_until,
        Pruner(platform.store, settings.retention_days).run_until,
    ]
    if isinstance(platform.transport, EmbeddedRunner):
        jobs.append(partial(warming.fill_cache, platform.transport))
    return jobs


@contextmanager
def serving(
    platform: Platform, settings: Settings, listener: socket.socket, inbox: Path | None = None
) -> Iterator[threading.Event]:
    """Serves in threads of its own until the block ends, and then lets the batch in hand commit.

    The event that it yields is set if any part fails, and the failure is raised as the block ends.
    """
    http = _HttpServer(platform, create_app(platform, settings.requests_per_second))
    has_ended, stop_jobs = threading.Event(), threading.Event()
    failures: list[BaseException] = []

    def start(job: Job, stop: threading.Event = stop_jobs) -> threading.Thread:
        def run() -> None:
            try:
                job(stop)
            except BaseException as error:
                failures.append(error)
            finally:
                has_ended.set()

        (thread := threading.Thread(target=run)).start()
        return thread

    workers = [start(job) for job in _background_jobs(platform, settings)]
    answering = start(lambda _: http.run([listener]))
    watchers = [start(partial(_watch, platform, inbox), has_ended)] if inbox else []
    try:
        yield has_ended
    finally:
        has_ended.set()
        http.should_exit = True
        for sender in (answering, *watchers):
            sender.join()
        stop_jobs.set()
        for worker in workers:
            worker.join()
    if failures:
        log.error("the server failed", exc_info=failures[0])
        cause = driver_error(failures[0]) or failures[0]
        raise Refusal("stopped", f"stopped, with nothing half written: {cause}")
