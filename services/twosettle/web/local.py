"""The API inside a command's own process. Whoever can open the store is trusted as its operator."""

import secrets
from typing import Annotated

from fastapi import Depends, FastAPI, Request
from fastapi.security import HTTPAuthorizationCredentials, HTTPBearer

from twosettle.processors.wiring import Platform
from twosettle.registry.keys import Grant, Key, find_key, issue_key, keys_by_holder
from twosettle.web.access import caller, identify
from twosettle.web.app import create_app

LOCAL_OPERATOR = "local-operator"


def local_app() -> FastAPI:
    """A request with no token acts as the local operator. Never serve this app on a socket."""

    def local_caller(
        request: Request,
        given: Annotated[HTTPAuthorizationCredentials | None, Depends(HTTPBearer(auto_error=False))],
    ) -> Key:
        if given:
            return identify(request, given.credentials)
        if request.method == "GET":
            return Key("", LOCAL_OPERATOR, "operator", frozenset(), frozenset(), secrets.token_hex(), None)
        return _local_key(request.app.state.platform)

    app = create_app(None, console=False)
    app.dependency_overrides[caller] = local_caller
    return app


def _local_key(platform: Platform) -> Key:
    """A real key, so that its readings are signed like any other's. Its token is never shown."""
    with platform.store.read() as tx:
        for key in keys_by_holder(tx, [LOCAL_OPERATOR])[LOCAL_OPERATOR]:
            if key.revoked_at is None:
                return key
    grant = Grant(holder=LOCAL_OPERATOR, role="operator")
    with platform.operate(LOCAL_OPERATOR, "issue key", grant) as (tx, _):
        return find_key(tx, issue_key(tx, grant, LOCAL_OPERATOR).id)
