"""Serves a command that has opened the store itself. Whoever can do that is trusted as its operator."""

import asyncio
import re
import secrets
from collections.abc import Iterator
from contextlib import contextmanager

import httpx

from twosettle.core.remote import ON_BEHALF_OF, Remote
from twosettle.errors import Refusal
from twosettle.operations.catalogue import endpoints
from twosettle.operations.executor.calls import AnyEndpoint, Call, answer_at_once, answer_call
from twosettle.operations.executor.definitions import Operation, Query, Route
from twosettle.operations.executor.running import perform
from twosettle.operations.keys import issue_key
from twosettle.processors.wiring import Platform
from twosettle.registry.key_uses import authenticate
from twosettle.registry.keys import LOCAL_OPERATOR, Grant, Key, find_key, keys_by_holder
from twosettle.registry.mandates import acting_for
from twosettle.registry.portfolios import has_due_periods, open_due_periods
from twosettle.registry.scheduler import lock_registry
from twosettle.runtime.step import emit


def local_operator() -> Key:
    """Makes a key that is in no store. It can order and ask, but not sign a message."""
    return Key("", LOCAL_OPERATOR, "operator", frozenset(), frozenset(), secrets.token_hex(), None)


def _signing_local_operator(platform: Platform) -> Key:
    """Finds or issues a real key, so that its readings are signed like any other's. No token is shown."""
    with platform.store.read() as tx:
        for key in keys_by_holder(tx, [LOCAL_OPERATOR])[LOCAL_OPERATOR]:
            if key.revoked_at is None:
                return key
    issued = perform(platform, local_operator(), issue_key, Grant(holder=LOCAL_OPERATOR, role="operator"))
    with platform.store.read() as tx:
        return find_key(tx, issued.answer.id)


def _find(method: str, path: str) -> tuple[Route, AnyEndpoint, dict[str, str]]:
    for route, endpoint in endpoints(path.split("/")[1]):
        pattern = re.sub(r"\{(\w+):path\}", r"(?P<\1>.+)", route.path)
        found = re.fullmatch(re.sub(r"\{(\w+)\}", r"(?P<\1>[^/]+)", pattern), path)
        if found and route.method == method:
            return route, endpoint, found.groupdict()
    raise Refusal("not_found", f"there is nothing at {path}")


class _LocalTransport(httpx.BaseTransport):
    """Lets `Remote` call the operations by their routes, with no server and no socket."""

    def __init__(self, platform: Platform) -> None:
        self._platform = platform

    def _own_key(self, request: httpx.Request, endpoint: AnyEndpoint) -> Key:
        if token := request.headers.get("authorization", "").removeprefix("Bearer "):
            return authenticate(self._platform.store, token)
        if isinstance(endpoint, Query | Operation):
            return local_operator()
        return _signing_local_operator(self._platform)

    def handle_request(self, request: httpx.Request) -> httpx.Response:
        route, endpoint, in_path = _find(request.method, request.url.path.removeprefix("/v1"))
        call = Call(in_path, request.url.params.multi_items(), request.read())
        key = self._own_key(request, endpoint)
        if participant := request.headers.get(ON_BEHALF_OF):
            with self._platform.store.read() as tx:
                key = acting_for(tx, key, participant)
        if isinstance(endpoint, Query | Operation):
            document, headers = answer_at_once(self._platform, key, route, endpoint, call)
        else:
            document, headers = asyncio.run(answer_call(self._platform, key, route, endpoint, call))
        headers = {"Content-Type": document.media_type, **headers}
        return httpx.Response(document.status, headers=headers, content=document.content)


def keep_portfolios_open(platform: Platform) -> None:
    """Opens the portfolios' periods that have come due. A store with no server has nothing else that does."""
    while True:
        with platform.store.read() as tx:
            if not has_due_periods(tx):
                return
        with platform.store.write() as tx:
            lock_registry(tx)
            emit(platform.transport, tx, open_due_periods(tx))
        platform.transport.flush()


@contextmanager
def in_process(platform: Platform, token: str | None = None) -> Iterator[Remote]:
    """Calls the operations in this process, with no server.

    Without a token, it acts as the local operator.
    """
    transport = _LocalTransport(platform)
    with httpx.Client(transport=transport, base_url="http://twosettle", trust_env=False) as http:
        yield Remote(http, token)
