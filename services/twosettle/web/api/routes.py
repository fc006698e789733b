"""Gives every operation and query its route under /v1."""

from collections.abc import Awaitable, Callable

from fastapi import FastAPI, Request, Response

from twosettle.errors import Refusal
from twosettle.operations.catalogue import endpoints
from twosettle.operations.executor.calls import AnyEndpoint, Call, answer_call, require_access
from twosettle.operations.executor.definitions import Route
from twosettle.web.access import caller
from twosettle.web.bodies import read_body, response_of, with_body

PREFIX = "/v1"


async def _file_in_form(request: Request, body: bytes) -> tuple[str | None, bytes]:
    async with with_body(request, body).form(max_files=1, max_fields=0) as form:
        for part in form.values():
            if not isinstance(part, str):
                return part.filename, await part.read()
    raise Refusal("missing_field", "the form holds no file")


def _handler(route: Route, endpoint: AnyEndpoint) -> Callable[[Request], Awaitable[Response]]:
    async def handle(request: Request) -> Response:
        key = require_access(await caller(request), endpoint)
        in_query, body = request.query_params.multi_items(), await read_body(request, route.body_limit)
        is_form = request.headers.get("content-type", "").startswith("multipart/form-data")
        if is_form and "filename" in endpoint.request.model_fields:
            filename, body = await _file_in_form(request, body)
            in_query += [("filename", filename)] if filename else []
        call = Call(request.path_params, in_query, body, request.headers.get("idempotency-key"))
        return response_of(*await answer_call(request.app.state.platform, key, route, endpoint, call))

    return handle


def add_routes(app: FastAPI) -> None:
    for route, endpoint in endpoints():
        app.add_route(PREFIX + route.path, _handler(route, endpoint), [route.method], include_in_schema=False)
