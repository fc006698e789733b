"""Reads a request's body within a bound, before any parser sees it, and writes a reply's."""

from collections.abc import Mapping
from typing import Any

from fastapi import Request, Response

from twosettle.operations.executor.calls import too_large
from twosettle.operations.executor.definitions import Document

_DOCUMENT_POLICY = "default-src 'none'; style-src 'unsafe-inline'; frame-ancestors 'none'"


async def read_body(request: Request, limit: int) -> bytes:
    declared = request.headers.get("content-length", "")
    if declared.isascii() and declared.isdigit() and (len(declared) > 18 or int(declared) > limit):
        raise too_large(limit)
    body = bytearray()
    async for chunk in request.stream():
        body += chunk
        if len(body) > limit:
            raise too_large(limit)
    return bytes(body)


def with_body(request: Request, body: bytes) -> Request:
    """Gives back a body that has been read, so that Starlette can parse it as a form."""

    async def receive() -> dict[str, Any]:
        return {"type": "http.request", "body": body}

    return Request(request.scope, receive)


def response_of(document: Document, headers: Mapping[str, str] | None = None) -> Response:
    headers = dict(headers or {})
    if document.filename:
        disposition = "attachment" if document.media_type in ("text/csv", "application/xml") else "inline"
        headers = {
            "Content-Disposition": f'{disposition}; filename="{document.filename}"',
            "Content-Security-Policy": _DOCUMENT_POLICY,
            "X-Content-Type-Options": "nosniff",
            "Cache-Control": "no-store",
        } | headers
    return Response(
        document.content, document.status, headers, document.media_type if document.content else None
    )
