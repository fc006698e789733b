"""Who is signed in. The cookie names a key and is signed: it holds no token, and the API does not take it."""

import hmac
import secrets
from contextlib import suppress
from datetime import timedelta
from typing import Annotated, Any

from fastapi import Depends, Request, Response

from twosettle.errors import Refusal
from twosettle.operations.roles import (
    BIDDERS,
    BIDDERS_AND_AGENTS,
    FEEDERS,
    MEMBERS,
    OPERATORS,
    STAFF,
    Roles,
    require_role,
)
from twosettle.processors.wiring import Platform
from twosettle.registry.key_uses import note_request
from twosettle.registry.keys import Key, find_key
from twosettle.registry.mandates import acting_for
from twosettle.web.access import ThePlatform

COOKIE = "twosettle_session"
ACTING_COOKIE = "twosettle_acting_for"
"""Names the participant that an agent has chosen. Its mandate is looked up for every page."""
LIFETIME = timedelta(hours=12)


def _seal(platform: Platform, purpose: str, text: str) -> str:
    # A key of its own for each purpose, so that no seal can pass for another, or for an event's signature.
    key = hmac.digest(platform.store.platform_secret.encode(), f"console {purpose}".encode(), "sha256")
    return hmac.digest(key, text.encode(errors="replace"), "sha256").hex()


def same_text(given: str, expected: str) -> bool:
    return hmac.compare_digest(given.encode(errors="replace"), expected.encode())


def begin_session(platform: Platform, request: Request, response: Response, key: Key) -> None:
    claim = f"{key.id}.{(platform.store.clock() + LIFETIME).timestamp():.0f}.{secrets.token_hex(16)}"
    # Behind a proxy that ends TLS, only the browser's Origin shows that the site is https.
    secure = request.url.scheme == "https" or request.headers.get("origin", "").startswith("https:")
    cookie = f"{claim}.{_seal(platform, 'session', claim)}"
    response.set_cookie(COOKIE, cookie, httponly=True, samesite="lax", secure=secure)
    response.delete_cookie(ACTING_COOKIE, httponly=True)


def csrf_token(platform: Platform, request: Request, key: Key) -> str:
    """A form that was filled in for one participant cannot be sent for another, as from an older tab."""
    return _seal(platform, "form", f"{request.cookies.get(COOKIE, '')} {key.holder}")


def signed_in(platform: ThePlatform, request: Request) -> Key:
    """Looks the session's key up for every page, so that revoking it ends the session at once."""
    claim, _, seal = request.cookies.get(COOKIE, "").rpartition(".")
    if same_text(seal, _seal(platform, "session", claim)):
        key_id, expiry, _ = claim.split(".")
        with platform.store.read() as tx:
            key, now = find_key(tx, key_id), tx.now()
            with suppress(Refusal):
                key = acting_for(tx, key, request.cookies.get(ACTING_COOKIE))
        if key.stands_at(now) and now.timestamp() < int(expiry):
            request.state.key, request.state.csrf = key, csrf_token(platform, request, key)
            request.app.state.rate_limit.spend(key.own.holder)
            note_request(platform.store, key)
            return key
    raise Refusal("unauthenticated", "sign in first")


def _one_of(roles: Roles) -> Any:
    def checked(key: Annotated[Key, Depends(signed_in)]) -> Key:
        return require_role(key, roles)

    return Depends(checked)


Anyone = Annotated[Key, Depends(signed_in)]
Operator = Annotated[Key, _one_of(OPERATORS)]
Staff = Annotated[Key, _one_of(STAFF)]
Member = Annotated[Key, _one_of(MEMBERS)]
Bidder = Annotated[Key, _one_of(BIDDERS)]
BidderOrAgent = Annotated[Key, _one_of(BIDDERS_AND_AGENTS)]
Feeder = Annotated[Key, _one_of(FEEDERS)]
