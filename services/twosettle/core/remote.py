"""Calls a market's HTTP API."""

import time
import uuid
from collections.abc import Callable, Generator, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from copy import copy
from datetime import datetime
from typing import Any
from urllib.parse import quote

import httpx
from pydantic_core import to_json

from twosettle.errors import Refusal

RETRY_SECONDS = 30
ON_BEHALF_OF = "Twosettle-On-Behalf-Of"
"""The header in which an agent names the participant whose rights it wants for one request."""
SILENCE_SECONDS = 30
"""An event stream says something every 15 s, so one that is silent for this long is broken."""


class Remote:
    def __init__(self, http: httpx.Client, token: str | None = None) -> None:
        self.http = http
        self._headers = {"Authorization": f"Bearer {token}"} if token else {}
        self.during_request: Callable[[], AbstractContextManager[object]] = nullcontext
        """Makes a context that each request is made in. A command shows its progress there."""

    def acting_as(self, token: str) -> "Remote":
        return Remote(self.http, token)

    def on_behalf_of(self, participant: str | None) -> "Remote":
        """Makes every call for a participant of which this key's holder is an agent."""
        if participant is None:
            return self
        acting = copy(self)
        acting._headers = self._headers | {ON_BEHALF_OF: quote(participant, errors="replace")}
        return acting

    def get(self, path: str, /, **query: Any) -> Any:
        return self.call("GET", path, None, query)

    def post(self, path: str, body: Any = None, /, **query: Any) -> Any:
        return self.call("POST", path, body, query)

    def order(self, method: str, path: str, body: Any = None, /, **query: Any) -> dict[str, Any]:
        """Orders a change, and returns its whole outcome, with the route's usual answer as `answer`."""
        return dict(self.call(method, path, body, query | {"outcome": True}))

    def pages(self, path: str, field: str, cursor: str = "after", /, **query: Any) -> Iterator[Any]:
        """Yields every item of a paged answer."""
        while True:
            page = self.get(path, **query)
            yield from page[field]
            if page["next"] is None:
                return
            query[cursor] = page["next"]

    def call(self, method: str, path: str, body: Any = None, query: dict[str, Any] | None = None) -> Any:
        response = self.request(method, path, body, query)
        return response.json() if response.content else None

    def request(
        self, method: str, path: str, body: Any = None, query: dict[str, Any] | None = None
    ) -> httpx.Response:
        """Waits out a rate limit or a short outage. Any other error is raised as the server's refusal."""
        given = {name: value for name, value in (query or {}).items() if value is not None}
        params = {
            name: value.isoformat() if isinstance(value, datetime) else value for name, value in given.items()
        }
        content = body if body is None or isinstance(body, bytes) else to_json(body)
        # So that a change whose answer was lost in an outage is not made twice.
        headers = self._headers | ({} if method == "GET" else {"Idempotency-Key": uuid.uuid4().hex})
        deadline = time.monotonic() + RETRY_SECONDS
        while True:
            try:
                with self.during_request():
                    response = self.http.request(
                        method, f"/v1{path}", content=content, params=params, headers=headers
                    )
            except (httpx.HTTPError, httpx.InvalidURL) as error:
                raise Refusal("unreachable", f"cannot reach {self.http.base_url}: {error}") from None
            if response.status_code not in (429, 503) or time.monotonic() > deadline:
                break
            time.sleep(0.5)
        if not response.is_success:
            raise self._refusal(response)
        return response

    def event_lines(self, seconds: float) -> Generator[str, None, None]:
        """Yields the lines of the caller's event stream, from now until that many seconds have passed."""
        options: dict[str, Any] = {"params": {"wait_seconds": f"{seconds:.3f}"}, "headers": self._headers}
        try:
            with self.http.stream("GET", "/v1/events", timeout=SILENCE_SECONDS, **options) as response:
                if not response.is_success:
                    response.read()
                    raise self._refusal(response)
                yield from response.iter_lines()
        except httpx.HTTPError as error:
            raise Refusal("unreachable", f"cannot reach {self.http.base_url}: {error}") from None

    def _refusal(self, response: httpx.Response) -> Refusal:
        try:
            return Refusal(**response.json())
        except (ValueError, TypeError):
            return Refusal("unreachable", f"{self.http.base_url} answered {response.status_code}")


@contextmanager
def over_http(url: str, token: str | None) -> Iterator[Remote]:
    if token and not (token.isascii() and token.isprintable()):
        raise Refusal("unauthenticated", "that is not a key's token")
    try:
        http = httpx.Client(base_url=url, timeout=httpx.Timeout(30, read=None))
    except httpx.InvalidURL as error:
        raise Refusal("bad_setting", str(error), "--url") from None
    with http:
        yield Remote(http, token)
