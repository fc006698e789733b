"""Bounds on a request's body, applied before any parser sees it."""

from collections.abc import Awaitable, Callable
from typing import Any

from fastapi import Request, Response
from fastapi.routing import APIRoute

from twosettle.core.jsontext import read_json
from twosettle.core.limits import MAX_MESSAGE_BYTES
from twosettle.errors import Refusal


async def read_body(request: Request, limit: int = MAX_MESSAGE_BYTES) -> bytes:
    too_large = Refusal("too_large", f"the body may have at most {limit:,} bytes")
    declared = request.headers.get("content-length", "")
    if declared.isascii() and declared.isdigit() and (len(declared) > 18 or int(declared) > limit):
        raise too_large
    body = bytearray()
    async for chunk in request.stream():
        body += chunk
        if len(body) > limit:
            raise too_large
    return bytes(body)


class _ReadRequest(Request):
    """Hands FastAPI a body that has been read and parsed. It is JSON whatever `curl -d` called it."""

    def __init__(self, request: Request, raw: bytes, is_required: bool) -> None:
        others = [header for header in request.scope["headers"] if header[0] != b"content-type"]
        request.scope["headers"] = [*others, (b"content-type", b"application/json")]
        super().__init__(request.scope, request.receive)
        self._raw, self._parsed = raw, read_json(raw) if raw or is_required else None

    async def body(self) -> bytes:
        return self._raw

    async def json(self) -> Any:
        return self._parsed


class BoundedRoute(APIRoute):
    def get_route_handler(self) -> Callable[[Request], Any]:
        handler: Callable[[Request], Awaitable[Response]] = super().get_route_handler()

        async def bounded(request: Request) -> Response:
            if self.body_field:
                is_required = self.body_field.field_info.is_required()
                request = _ReadRequest(request, await read_body(request), is_required)
            return await handler(request)

        return bounded
