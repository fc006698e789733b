"""What a form asks for, worked out from a JSON schema.

>>> from twosettle.registry.calendar import PeriodChange
>>> [(part.label, part.kind) for part in shape_of(PeriodChange).parts]
[('Day', 'day'), ('Period, minutes', 'number')]
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from datetime import UTC, tzinfo
from typing import Any, Literal

from pydantic import TypeAdapter

from twosettle.web.console.outlines import label_of

Schema = dict[str, Any]
Kind = Literal[
    "text", "lines", "number", "time", "day", "clock", "flag", "choice", "file", "json",
    "several", "values", "pairs", "group", "rows", "union",
]  # fmt: skip
_FORMATS: dict[str, Kind] = {"date-time": "time", "date": "day", "time": "clock"}
_PLAIN = ("text", "number")
DEEPEST = 8
LONGEST_LINE = 1_000
MOST_TICK_BOXES = 32


@dataclass(frozen=True)
class Shape:
    kind: Kind
    name: str = ""
    help: str = ""
    required: bool = False
    default: Any = None
    choices: tuple[tuple[Any, str], ...] = ()
    """Each value, with its label."""
    parts: tuple["Shape", ...] = ()
    """A group's fields, a union's variants, or the one item of a list or mapping."""
    tag: str = ""
    """The field that tells a union's variants apart."""
    title: str = ""
    folded: bool = False
    """Kept under "More options" until it has a value."""
    zone: tzinfo = UTC
    """That of a time's box."""

    @property
    def label(self) -> str:
        return self.title or label_of(self.name)

    def without(self, *names: str) -> "Shape":
        return replace(self, parts=tuple(part for part in self.parts if part.name not in names))

    def having(self, *parts: "Shape") -> "Shape":
        """Adds these fields. Each replaces the field of its name, or else comes last."""
        by_name = {part.name: part for part in (*self.parts, *parts)}
        return replace(self, parts=tuple(by_name.values()))

    def folding(self, *usual: str) -> "Shape":
        """Puts the usual fields first, and folds the others out of the way."""
        first = [part for name in usual for part in self.parts if part.name == name]
        rest = [replace(part, folded=True) for part in self.without(*usual).parts]
        return replace(self, parts=(*first, *rest))

    def ordered(self, rank: Callable[["Shape"], tuple[bool, ...]]) -> "Shape":
        return replace(self, parts=tuple(sorted(self.parts, key=rank)))

    def in_zone(self, zone: tzinfo) -> "Shape":
        return replace(self, zone=zone, parts=tuple(part.in_zone(zone) for part in self.parts))

    def named(self, name: str, required: bool = True) -> "Shape":
        return replace(self, name=name, required=required)


def group(*parts: Shape) -> Shape:
    return Shape("group", required=True, parts=parts)


def choice(name: str, choices: Iterable[tuple[Any, str]], required: bool = True, **rest: Any) -> Shape:
    return Shape("choice", name, required=required, choices=tuple(choices), **rest)


def _labelled(values: Iterable[Any]) -> tuple[tuple[Any, str], ...]:
    return tuple((each, ("no", "yes")[each] if isinstance(each, bool) else str(each)) for each in values)


class _Reader:
    def __init__(self, definitions: Schema) -> None:
        self._definitions = definitions

    def _resolved(self, schema: Schema) -> Schema:
        """Follows a schema's reference, and drops the null that only makes it optional."""
        rest = {key: value for key, value in schema.items() if key not in ("$ref", "anyOf")}
        if "$ref" in schema:
            return self._resolved(self._definitions[schema["$ref"].rpartition("/")[2]]) | rest
        options = [each for each in schema.get("anyOf", ()) if each.get("type") != "null"]
        types = {str(each.get("type")) for each in options}
        if len(options) > 1 and types <= {"number", "integer", "string"}:
            return {"type": "string" if types == {"string"} else "number"} | rest
        return self._resolved(options[0]) | rest if len(options) == 1 else rest

    def _list(self, items: Schema, depth: int) -> Shape:
        item, bounds = self.read(items, depth), self._resolved(items)
        if bounds.get("type") == "integer" and {"minimum", "maximum"} <= bounds.keys():
            span = range(bounds["minimum"], bounds["maximum"] + 1)
            item = replace(item, choices=_labelled(span) if len(span) <= MOST_TICK_BOXES else ())
        if item.choices:
            return Shape("several", choices=item.choices)
        if item.kind in _PLAIN:
            return Shape("values", parts=(item,))
        return Shape("rows", help=item.help, parts=(item,)) if item.kind == "group" else Shape("json")

    def _object(self, schema: Schema, depth: int) -> Shape:
        if "properties" in schema:
            required = schema.get("required", ())
            fields = [pair for pair in schema["properties"].items() if not pair[1].get("readOnly")]
            return group(*(self.read(each, depth).named(name, name in required) for name, each in fields))
        values = [schema.get("additionalProperties"), *schema.get("patternProperties", {}).values()]
        items = [self.read(each, depth) for each in values if isinstance(each, dict)]
        return Shape("pairs", parts=(items[0],)) if items and items[0].kind in _PLAIN else Shape("json")

    def _bare(self, schema: Schema, depth: int) -> Shape:
        kind = schema.get("type")
        if "discriminator" in schema:
            tag, mapping = schema["discriminator"]["propertyName"], schema["discriminator"]["mapping"]
            variants = [
                self.read({"$ref": to}, depth).without(tag).named(name) for name, to in mapping.items()
            ]
            return Shape("union", parts=tuple(variants), tag=tag)
        if "enum" in schema or "const" in schema:
            return Shape("choice", choices=_labelled(schema.get("enum") or [schema["const"]]))
        if kind == "boolean":
            is_flag = schema.get("default") is False
            return Shape("flag") if is_flag else Shape("choice", choices=_labelled([True, False]))
        if kind == "string":
            is_long = schema.get("maxLength", 0) > LONGEST_LINE
            return Shape("lines" if is_long else _FORMATS.get(schema.get("format", ""), "text"))
        if kind in ("number", "integer", ["string", "number"]):
            return Shape("number")
        if kind == "array":
            return self._list(schema.get("items", {}), depth)
        return self._object(schema, depth) if kind == "object" else Shape("json")

    def read(self, schema: Schema, depth: int) -> Shape:
        """Whatever has no box of its own is asked for as JSON, so no model is beyond a form."""
        schema = self._resolved(schema)
        shape = self._bare(schema, depth + 1) if depth < DEEPEST else Shape("json")
        return replace(shape, help=schema.get("description", shape.help), default=schema.get("default"))


_known: dict[object, Shape] = {}


def shape_of(model: Any) -> Shape:
    if model not in _known:
        schema = TypeAdapter(model).json_schema()
        _known[model] = _Reader(schema.get("$defs", {})).read(schema, 0)
    return _known[model]
