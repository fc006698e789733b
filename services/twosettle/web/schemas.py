"""The JSON Schemas, AsyncAPI and OpenAPI documents, made from the models that check the real input."""

import json
from typing import Any

from pydantic import BaseModel, TypeAdapter

from twosettle import mechanisms
from twosettle.events.event import Part
from twosettle.events.topics import TOPICS
from twosettle.mechanisms.forecast import Forecast
from twosettle.processors.wiring import PROCESSOR_NAMES, find_processor
from twosettle.web.app import create_app

_DIALECT = {"$schema": "https://json-schema.org/draft/2020-12/schema"}
_HEADERS = {
    "type": "object",
    "required": ["sender", "signature"],
    "properties": {
        "sender": {"type": "string", "description": "The holder of the key."},
        "signature": {
            "type": "string",
            "description": "Hex HMAC-SHA256 of the value, with the key's secret.",
        },
    },
}


def _models(topic: str) -> list[type[BaseModel]]:
    events, message = TOPICS[topic].events, TOPICS[topic].message
    return [message, *events] if message else [*events, Part]


def _topic_schema(topic: str) -> dict[str, Any]:
    union: Any = _models(topic)[0]
    for model in _models(topic)[1:]:
        union |= model
    return (
        _DIALECT | TypeAdapter(union).json_schema() | {"title": topic, "description": TOPICS[topic].purpose}
    )


def _bid_schema(name: str) -> dict[str, Any]:
    """Describes a bid as a running market takes it, without the fields that registration gives."""
    mechanism = mechanisms.find(name)
    schema: dict[str, Any] = mechanism.bid_model.model_json_schema()
    supplied = {"participant", *mechanism.all_registered_fields}
    return _DIALECT | schema | {"required": [each for each in schema["required"] if each not in supplied]}


def _inlined(schema: Any, definitions: dict[str, Any]) -> Any:
    """AsyncAPI reads a reference against its own root, so its payloads carry none."""
    if isinstance(schema, list):
        return [_inlined(each, definitions) for each in schema]
    if not isinstance(schema, dict):
        return schema
    target = definitions[schema["$ref"].rpartition("/")[2]] if "$ref" in schema else {}
    return {
        key: _inlined(value, definitions)
        for key, value in (target | schema).items()
        if key not in ("$ref", "$defs")
    }


def _asyncapi() -> dict[str, Any]:
    channels, messages, operations = {}, {}, {}
    for topic, about in TOPICS.items():
        for model in _models(topic):
            schema = model.model_json_schema()
            messages[model.__name__] = {
                "headers": _HEADERS,
                "payload": _inlined(schema, schema.get("$defs", {})),
            }
        listed = {
            model.__name__: {"$ref": f"#/components/messages/{model.__name__}"} for model in _models(topic)
        }
        channels[topic] = {"address": topic, "description": about.purpose, "messages": listed}
        channel = {"channel": {"$ref": f"#/channels/{topic}"}}
        if about.events:
            operations[f"send-{topic}"] = {"action": "send"} | channel
        for name in PROCESSOR_NAMES:
            if topic in find_processor(name).topics:
                operations[f"{name}-receives-{topic}"] = {"action": "receive"} | channel
    return {
        "asyncapi": "3.0.0",
        "info": {"title": "twosettle", "version": "1"},
        "defaultContentType": "application/json",
        "channels": channels,
        "operations": operations,
        "components": {"messages": messages},
    }


def schema_files() -> dict[str, str]:
    """Gives each file's path under `schemas/`, and its text."""
    documents = {"asyncapi": _asyncapi(), "openapi": create_app(None).openapi()}
    documents["forecast"] = _DIALECT | TypeAdapter(Forecast).json_schema()
    documents |= {f"topics/{topic}": _topic_schema(topic) for topic in TOPICS}
    for name in mechanisms.NAMES:
        if name in mechanisms.AUCTIONS:
            documents[f"bids/{name}"] = _bid_schema(name)
        documents[f"terms/{name}"] = _DIALECT | mechanisms.find(name).terms_model.model_json_schema()
    return {f"{name}.json": json.dumps(document, indent=1) + "\n" for name, document in documents.items()}
