"""From JSON back to a form's boxes, with a refusal beside the box that it names."""

import json
import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

from twosettle.errors import Refusal
from twosettle.web.console.advice import field_of
from twosettle.web.console.forms.attached import KEPT, Attached
from twosettle.web.console.forms.shapes import Shape
from twosettle.web.console.times import for_time_box

ROWS_ADDED = 3


@dataclass
class Box:
    shape: Shape
    name: str
    value: Any
    children: list["Box"] = field(default_factory=list)
    error: str = ""

    @property
    def text(self) -> str:
        return text_of(self.shape, self.value)

    @property
    def hint(self) -> str:
        """Says what an empty box stands for."""
        return text_of(self.shape, self.shape.default)

    @property
    def input_type(self) -> str:
        if self.shape.kind == "time":
            # Only a plain box takes the offset that a time needs when the clocks go back.
            is_local = not self.value or for_time_box(self.value, self.shape.zone)
            return "datetime-local" if is_local else "text"
        return {"day": "date", "clock": "time"}.get(self.shape.kind, "text")

    @property
    def is_used(self) -> bool:
        return self.value not in (None, [], {}) or self.has_error or (len(self.children) > 1 and self.is_list)

    @property
    def is_list(self) -> bool:
        return self.shape.kind == "rows"

    @property
    def has_error(self) -> bool:
        return bool(self.error) or any(child.has_error for child in self.children)

    def fields(self) -> Iterator[tuple[str, str]]:
        """Yields what a browser would send for it, less the empty boxes."""
        if isinstance(self.value, Attached):
            yield self.name + KEPT, self.value.packed()
        elif self.shape.kind == "several":
            for place, (value, _) in enumerate(self.shape.choices):
                if value in (self.value or ()):
                    yield f"{self.name}.{place}", str(value)
        elif self.text:
            yield f"{self.name}.{self.shape.tag}".rstrip("."), self.text
        for child in self.children:
            yield from child.fields()


def _plain(value: Any) -> str:
    return repr(value).removesuffix(".0") if isinstance(value, float) else str(value)


def text_of(shape: Shape, value: Any) -> str:
    if value is None or shape.kind in ("group", "rows", "several", "file"):
        return ""
    joint = " " if shape.parts and shape.parts[0].kind == "number" else "\n"
    match shape.kind, value:
        case "union", dict():
            return str(value.get(shape.tag, ""))
        case "flag", _:
            return "yes" * bool(value)
        case "time", str():
            return for_time_box(value, shape.zone) or value
        case "values", list():
            return joint.join(map(_plain, value))
        case "pairs", dict():
            return joint.join(f"{name}={_plain(each)}" for name, each in value.items())
        case _, dict() | list() | bool() if shape.kind != "choice":
            return json.dumps(value, ensure_ascii=False)
    return _plain(value)


def _box(shape: Shape, name: str, value: Any, longer: str) -> Box:
    box = Box(shape, name, value)
    if shape.kind == "rows":
        rows = value if isinstance(value, list) else []
        rows = [*rows, *[None] * (ROWS_ADDED if name == longer else 1)]
        box.children = [_box(shape.parts[0], f"{name}.{at}", row, longer) for at, row in enumerate(rows)]
    elif shape.kind in ("group", "union"):
        given = value if isinstance(value, dict) else {}
        if shape.kind == "union":
            given = {box.text: given}
        for part in shape.parts:
            box.children.append(_box(part, f"{name}.{part.name}".lstrip("."), given.get(part.name), longer))
    return box


def _place(box: Box, steps: list[str], reason: str) -> None:
    """On the deepest box that the field's path reaches."""
    if box.shape.kind == "union" and steps and steps[0] not in (box.text, box.shape.tag):
        steps = [box.text, *steps]
    for child in box.children:
        if steps and child.name.rpartition(".")[2] == steps[0]:
            return _place(child, steps[1:], reason)
    is_in_list = steps and steps[0].isdigit() and box.shape.kind == "values"
    box.error = f"value {int(steps[0]) + 1}: {reason}" if is_in_list else reason


def boxes_of(shape: Shape, data: dict[str, Any], refusal: Refusal | None = None, longer: str = "") -> Box:
    """Lays out a form's boxes. Every list has a spare row, and the one named `longer` has several."""
    root = _box(shape, "", data, longer)
    if refusal:
        _place(root, re.findall(r"[^.\[\]]+", field_of(refusal.field)), refusal.reason)
    return root
