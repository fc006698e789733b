"""Describes the routes of the operations in OpenAPI, from the models that check the real input."""

import inspect
import re
from typing import Any

from pydantic import TypeAdapter
from pydantic.json_schema import JsonSchemaMode

from twosettle.operations.catalogue import endpoints
from twosettle.operations.executor.calls import (
    CHANGED_HEADER,
    OUTCOME_STATUS,
    AnyEndpoint,
    Controls,
    changes_something,
    control_names,
    has_json_body,
)
from twosettle.operations.executor.definitions import Route
from twosettle.operations.executor.outcome import Outcome
from twosettle.web.api.routes import PREFIX
from twosettle.web.problems import RESPONSES, Problem

Json = dict[str, Any]
_REFERENCE = "#/components/schemas/{model}"
_FILE = {
    "required": True,
    "description": "The file itself, as `curl --data-binary @FILE` sends it, or a form with one file.",
    "content": {"application/octet-stream": {"schema": {"type": "string", "format": "binary"}}},
}
_REQUEST_ID = {
    "name": "Idempotency-Key",
    "in": "header",
    "description": "Any text of your choice. A request that is sent again with it gets the first answer.",
    "schema": {"type": "string"},
}
_CHANGED = {CHANGED_HEADER: {"description": "Whether anything changed.", "schema": {"type": "boolean"}}}


class AnsweredOutcome(Outcome):
    answer: Any


class _Schemas:
    """The schemas of all requests and answers, made together so that each model has one name."""

    def __init__(self) -> None:
        wanted: list[tuple[Any, JsonSchemaMode, TypeAdapter[Any]]] = [
            (Controls, "validation", TypeAdapter(Controls)),
            *((model, "serialization", TypeAdapter(model)) for model in (Problem, AnsweredOutcome)),
        ]
        for route, endpoint in endpoints():
            for model in filter(None, (endpoint.request, route.body_model)):
                wanted.append((model, "validation", TypeAdapter(model)))
            wanted.append((endpoint, "serialization", endpoint.answer))
            others = (kind for _, kind in route.other_answers if not isinstance(kind, str))
            wanted += [(model, "serialization", TypeAdapter(model)) for model in others]
        found, definitions = TypeAdapter.json_schemas(wanted, ref_template=_REFERENCE)
        self.of: dict[Any, Json] = {subject: schema for (subject, _), schema in found.items()}
        self.definitions: dict[str, Json] = definitions["$defs"]

    def resolved(self, model: Any) -> Json:
        return self.definitions[self.of[model]["$ref"].rpartition("/")[2]]


def _json(schema: Json) -> Json:
    return {"application/json": {"schema": schema}}


def _parameter(name: str, place: str, schema: Json, is_required: bool) -> Json:
    described = {"description": schema["description"]} if "description" in schema else {}
    return {"name": name, "in": place, "required": is_required, "schema": schema, **described}


def _request(route: Route, endpoint: AnyEndpoint, schemas: _Schemas) -> Json:
    whole = schemas.resolved(endpoint.request)
    fields, required = dict(whole["properties"]), whole.get("required", [])
    in_path = re.findall(r"\{(\w+)", route.path)
    parameters = [_parameter(name, "path", fields.pop(name), True) for name in in_path]
    body = None
    if route.body_field:
        schema = fields.pop(route.body_field)
        schema = schemas.of[route.body_model] if route.body_model else schema
        body = _FILE if schema.get("format") == "binary" else {"required": True, "content": _json(schema)}
    in_query = route.in_query if has_json_body(route) else list(fields)
    parameters += [_parameter(name, "query", fields.pop(name), name in required) for name in in_query]
    if fields:
        needed = [name for name in required if name in fields]
        schema = whole | {"properties": fields, "required": needed}
        schema = schema if needed else {"anyOf": [schema, {"type": "null"}]}
        body = {"required": bool(needed), "content": _json(schema)}
    if changes_something(endpoint):
        controls = schemas.resolved(Controls)["properties"]
        parameters += [
            _parameter(name, "query", controls[field], False) for name, field in control_names(route).items()
        ]
        parameters.append(_REQUEST_ID)
    return {"parameters": parameters} | ({"requestBody": body} if body else {})


def _responses(route: Route, endpoint: AnyEndpoint, schemas: _Schemas) -> Json:
    usual: Json = {"description": "The answer."}
    if route.status != 204:
        usual["content"] = _json(schemas.of[endpoint])
    responses = {str(route.status): usual}
    if changes_something(endpoint):
        usual["headers"] = _CHANGED
        about = "With `outcome`. It also has the usual answer, as `answer`."
        responses[str(OUTCOME_STATUS)] = {"description": about, "content": _json(schemas.of[AnsweredOutcome])}
    for status, kind in route.other_answers:
        content = {kind: {}} if isinstance(kind, str) else _json(schemas.of[kind])
        answer = responses.setdefault(str(status), {"description": "Another answer.", "content": {}})
        answer["content"] |= content
    return responses | {str(status): {"$ref": "#/components/responses/Refusal"} for status in RESPONSES}


def describe_routes(document: Json) -> Json:
    """Adds them to FastAPI's document, which has only the routes that are written by hand."""
    schemas, paths = _Schemas(), dict(document["paths"])
    for route, endpoint in endpoints():
        about = inspect.getdoc(endpoint.function) or ""
        paths.setdefault(PREFIX + route.path.replace(":path", ""), {})[route.method.lower()] = {
            "operationId": endpoint.function.__name__,
            "tags": [endpoint.function.__module__.rpartition(".")[2]],
            "description": f"{about} Roles: {', '.join(endpoint.roles)}.".strip(),
            "security": [{"HTTPBearer": []}],
            **_request(route, endpoint, schemas),
            "responses": _responses(route, endpoint, schemas),
        }
    components = document["components"] | {
        "schemas": document["components"]["schemas"] | schemas.definitions,
        "responses": {"Refusal": {"description": "A refusal.", "content": _json(schemas.of[Problem])}},
    }
    return document | {"paths": paths, "components": components}
