"""Turns a call by route into a request, runs it and writes the reply, for the API and for commands."""

from collections.abc import Mapping, Sequence
from difflib import get_close_matches
from typing import Any, NamedTuple, get_args, get_origin

from anyio.to_thread import run_sync
from pydantic import Field
from pydantic_core import to_json

from twosettle.core.jsontext import read_json
from twosettle.core.model import Model
from twosettle.errors import Refusal
from twosettle.operations.executor.definitions import (
    Document,
    Endpoint,
    Operation,
    Query,
    Route,
    Submission,
)
from twosettle.operations.executor.outcome import Result
from twosettle.operations.executor.running import perform, preview
from twosettle.operations.executor.sending import perform_submission, preview_submission
from twosettle.operations.roles import require_role
from twosettle.processors.wiring import Platform
from twosettle.registry.keys import Key

CHANGED_HEADER = "Twosettle-Changed"
OUTCOME_STATUS = 207
AnyEndpoint = Endpoint[Any, Any]


class Call(NamedTuple):
    in_path: Mapping[str, str]
    in_query: Sequence[tuple[str, str]]
    body: bytes = b""
    request_id: str | None = None


class Reply(NamedTuple):
    document: Document
    headers: Mapping[str, str] = {}


class Controls(Model):
    """The query parameters that every change takes."""

    dry_run: bool = Field(False, description="Answer or refuse as it would, and change nothing.")
    outcome: bool = Field(False, description="Answer with the whole outcome, and the usual answer in it.")
    expect: str | None = Field(None, max_length=64, description="A dry run's `digest`: do that, or nothing.")


def too_large(limit: int) -> Refusal:
    return Refusal("too_large", f"the body may have at most {limit:,} bytes")


def changes_something(endpoint: AnyEndpoint) -> bool:
    return isinstance(endpoint, Operation | Submission)


def require_access(key: Key, endpoint: AnyEndpoint) -> Key:
    if isinstance(endpoint, Operation):
        return endpoint.ordering(key)
    return require_role(key, endpoint.roles)


def control_names(route: Route) -> dict[str, str]:
    """Gives each field of `Controls` by its name in this route's query."""
    return {route.preview_flag if name == "dry_run" else name: name for name in Controls.model_fields}


def has_json_body(route: Route) -> bool:
    return route.method not in ("GET", "DELETE") and route.body_field is None


def _query_fields(model: type[Model], in_query: Sequence[tuple[str, str]]) -> dict[str, Any]:
    """Reads a query. A field that is a list may be given many times."""
    lists = {
        field.alias or name
        for name, field in model.model_fields.items()
        if list in map(get_origin, (field.annotation, *get_args(field.annotation)))
    }
    fields: dict[str, Any] = {}
    for name, text in in_query:
        fields[name] = [*fields.get(name, ()), text] if name in lists else text
    return fields


def _body_fields(route: Route, model: type[Model], body: bytes) -> dict[str, Any]:
    if len(body) > route.body_limit:
        raise too_large(route.body_limit)
    if route.body_field:
        is_unparsed = model.model_fields[route.body_field].annotation is bytes
        return {route.body_field: body if is_unparsed else read_json(body)}
    fields = read_json(body) if body and has_json_body(route) else None
    if not isinstance(fields, dict | None):
        raise Refusal("invalid_field", "the body must be a JSON object")
    return fields or {}


def _own_parameters(route: Route, endpoint: AnyEndpoint, in_query: dict[str, Any]) -> dict[str, Any]:
    """Keeps a route's parameters.

    Where it takes none, a stray one is ignored, unless it is a misspelt `dry_run`.
    """
    in_path = {name for name in endpoint.request.model_fields if f"{{{name}" in route.path}
    own = set(route.in_query) if has_json_body(route) else endpoint.request.model_fields.keys() - in_path
    for name in in_query:
        is_meant = own or (changes_something(endpoint) and get_close_matches(name, ["dry_run", "preview"]))
        is_misplaced = name in (*in_path, route.body_field) or (has_json_body(route) and name not in own)
        if is_meant and (is_misplaced or not own):
            raise Refusal("unknown_field", "unknown field", name[:80])
    return in_query if own else {}


def _read_call(route: Route, endpoint: AnyEndpoint, call: Call) -> tuple[Model, Controls]:
    in_query = _query_fields(endpoint.request, call.in_query)
    names = control_names(route) if changes_something(endpoint) else {}
    given = {field: in_query.pop(name) for name, field in names.items() if name in in_query}
    in_body = _body_fields(route, endpoint.request, call.body)
    if twice := in_body.keys() & call.in_path.keys():
        raise Refusal("unknown_field", "unknown field", min(twice))
    fields = _own_parameters(route, endpoint, in_query) | in_body | dict(call.in_path)
    return endpoint.request.parse(fields), Controls.parse(given)


def _written(route: Route, endpoint: AnyEndpoint, answer: Any) -> Document:
    if isinstance(answer, Document):
        return answer
    content = b"" if answer is None else endpoint.answer.dump_json(answer, by_alias=True)
    return Document(content, "application/json", status=route.status)


def _reply_to_change(route: Route, endpoint: AnyEndpoint, result: Result[Any], controls: Controls) -> Reply:
    answer, outcome = result
    headers = {CHANGED_HEADER: "true" if outcome.changed and not outcome.dry_run else "false"}
    if not controls.outcome:
        return Reply(_written(route, endpoint, answer), headers)
    whole = dict(outcome) | {"answer": endpoint.answer.dump_python(answer, mode="json", by_alias=True)}
    return Reply(Document(to_json(whole), "application/json", status=OUTCOME_STATUS), headers)


def answer_at_once(platform: Platform, key: Key, route: Route, endpoint: AnyEndpoint, call: Call) -> Reply:
    """Answers a query or an operation in this thread."""
    require_access(key, endpoint)
    request, controls = _read_call(route, endpoint, call)
    if isinstance(endpoint, Query):
        return Reply(_written(route, endpoint, endpoint(platform.store, key, request)))
    assert isinstance(endpoint, Operation)
    if controls.dry_run:
        result = preview(platform, key, endpoint, request)
    else:
        result = perform(platform, key, endpoint, request, expect=controls.expect, request_id=call.request_id)
    return _reply_to_change(route, endpoint, result, controls)


async def answer_call(platform: Platform, key: Key, route: Route, endpoint: AnyEndpoint, call: Call) -> Reply:
    """Does the work in a thread, and waits for receipts on the event loop."""
    if isinstance(endpoint, Query | Operation):
        return await run_sync(answer_at_once, platform, key, route, endpoint, call)
    require_access(key, endpoint)
    if not isinstance(endpoint, Submission):
        request, _ = _read_call(route, endpoint, call)
        return Reply(_written(route, endpoint, await endpoint.function(platform, key, request)))
    request, controls = await run_sync(_read_call, route, endpoint, call)
    if controls.dry_run:
        result = await run_sync(preview_submission, platform, key, endpoint, request)
    else:
        result = await perform_submission(
            platform, key, endpoint, request, expect=controls.expect, request_id=call.request_id
        )
    return _reply_to_change(route, endpoint, result, controls)
