"""The public surface of the installed twosettle, as named facts. It uses public names alone.

At a release: `python -m tests.surface.describe > tests/surface/released.json`.
"""

import ast
import inspect
import json
import subprocess
import sys
import tempfile
from enum import EnumType
from importlib import import_module
from pathlib import Path
from typing import Literal, get_args, get_origin

import typer

import twosettle
from tests.surface.schema_facts import schema_facts
from twosettle.cli import build_app
from twosettle.settings import KafkaSettings, Settings

PYTHON_NAMES = {
    "twosettle": getattr(twosettle, "__all__", []),
    "twosettle.client": import_module("twosettle.client").__all__,
    "twosettle.mechanisms.interface": import_module("twosettle.mechanisms.interface").__all__,
    "twosettle.mechanisms.forecast": ["Distribution", "read_forecast"],
    "twosettle.cases": ["load_case", "answer"],
    "twosettle.errors": ["Refusal"],
    "twosettle.settings": ["KafkaSettings"],
    "twosettle.mechanisms.supply_contract": ["worth_hash"],
}
REFUSING = {"Refusal", "ask", "ask_whether", "ask_zone", "ask_if_truncated"}
METRIC_KINDS = {"Counter", "Histogram", "Gauge", "GaugeMetricFamily"}


def _choices(kind):
    if isinstance(kind, EnumType):
        return [each.value for each in kind]
    return list(get_args(kind)) if get_origin(kind) is Literal else []


def commands(command, path="command"):
    yield path, {}
    arguments = [each for each in command.params if each.param_type_name == "argument"]
    for each in command.params:
        facts = {
            "required": each.required,
            "minimum": each.min,
            "maximum": each.max,
            "enum": _choices(each.type_descriptor.annotation),
            "can": ["repeat"] * (each.multiple or each.nargs == -1) + [each.envvar] * bool(each.envvar),
            "is": "switch" if getattr(each, "is_flag", False) else "value",
        }
        names = [f"#{arguments.index(each)}"] if each in arguments else each.opts + each.secondary_opts
        yield from ((f"{path} > {name}", facts) for name in names)
    for name, child in getattr(command, "commands", {}).items():
        yield from commands(child, f"{path} {name}")


def routes(document):
    for path, methods in document["paths"].items():
        for method, route in methods.items():
            name = f"route {method.upper()} {path}"
            yield name, {}
            for each in route.get("parameters", ()):
                place = f"{name} > {each['in']} {each['name']}"
                yield from schema_facts(each["schema"], document, place, required=each.get("required", False))
            for body in route.get("requestBody", {}).get("content", {}).values():
                required = route["requestBody"].get("required", False)
                yield from schema_facts(body.get("schema", {}), document, f"{name} > body", required=required)
            for status, answer in route["responses"].items():
                for body in answer.get("content", {}).values() if status < "300" else ():
                    yield from schema_facts(
                        body.get("schema", {}), document, f"{name} {status}", is_answer=True
                    )


def schemas():
    with tempfile.TemporaryDirectory() as folder:
        subprocess.run(
            [sys.executable, "-m", "twosettle", "schemas"], cwd=folder, check=True, capture_output=True
        )
        root = Path(folder, "schemas")
        found = {
            path.relative_to(root).as_posix(): json.loads(path.read_text()) for path in root.rglob("*.json")
        }
    yield from routes(found.pop("openapi.json"))
    del found["asyncapi.json"]
    for name, schema in found.items():
        is_answer = name.startswith("topics/") and Path(name).stem not in ("bids", "readings", "telemetry")
        yield from schema_facts(schema, schema, f"schema {name.removesuffix('.json')}", is_answer=is_answer)


def settings():
    for model in (Settings, KafkaSettings):
        schema = model.model_json_schema()
        for name in model.model_fields.keys() - {"broker"}:
            variable = model.model_config["env_prefix"] + name.upper()
            yield from schema_facts(schema["properties"][name], schema, f"setting {variable}")


def _texts(*nodes):
    found = (each for node in nodes for each in ast.walk(node) if isinstance(each, ast.Constant))
    return [each.value for each in found if isinstance(each.value, str)]


def codes_and_metrics():
    """Read from the source, since no one run meets them all."""
    for path in Path(twosettle.__file__).parent.rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text())):
            if not isinstance(node, ast.Call) or not node.args:
                continue
            called, first = getattr(node.func, "id", ""), node.args[0]
            if called in REFUSING:
                codes = [first.body, first.orelse] if isinstance(first, ast.IfExp) else [first]
                yield from ((f"code {code.value}", {}) for code in codes if isinstance(code, ast.Constant))
            elif called in METRIC_KINDS and getattr(first, "value", None) in _texts(first):
                labels = _texts(*node.args[2:], *(each.value for each in node.keywords))
                yield f"metric {first.value}", {"is": [called.removesuffix("MetricFamily"), *labels]}


def _python_name(name, value):
    yield f"python {name}", {}
    if hasattr(value, "model_fields"):
        for field, about in value.model_fields.items():
            yield f"python {name} > {field}", {"required": about.is_required()}
    elif callable(value) and not get_origin(value):
        for place, each in enumerate(inspect.signature(value).parameters.values()):
            is_open = each.kind in (each.VAR_POSITIONAL, each.VAR_KEYWORD)
            can = [f"be argument {place}"] * (each.kind <= each.POSITIONAL_OR_KEYWORD)
            yield (
                f"python {name} > {each.name}",
                {"required": each.default is each.empty and not is_open, "can": can},
            )
        for member, inner in vars(value).items() if isinstance(value, type) else ():
            if not member.startswith("_") and (inspect.isfunction(inner) or isinstance(inner, classmethod)):
                yield from _python_name(f"{name}.{member}", getattr(value, member))


def python_names():
    for module, names in PYTHON_NAMES.items():
        for name in names:
            yield from _python_name(f"{module}.{name}", getattr(import_module(module), name))


def describe():
    parts = (
        commands(typer.main.get_command(build_app())),
        schemas(),
        settings(),
        codes_and_metrics(),
        python_names(),
    )
    found = {name: facts for part in parts for name, facts in part}
    return {
        name: {
            key: value for key, value in found[name].items() if value is not False and value not in (None, [])
        }
        for name in sorted(found)
    }


if __name__ == "__main__":
    lines = (f"{json.dumps(name)}: {json.dumps(facts)}" for name, facts in describe().items())
    print("{\n" + ",\n".join(lines) + "\n}")
