"""From a form's boxes to JSON. What cannot be read stays text, for the model to refuse by name.

>>> from twosettle.mechanisms.forecast import Forecast
>>> from twosettle.web.console.forms.shapes import group, shape_of
>>> asked = group(shape_of(Forecast).named("forecast"))
>>> read_fields(asked, {"forecast.kind": "samples", "forecast.samples.mwh": "1, 2.5 1,5"})
{'forecast': {'kind': 'samples', 'mwh': [1, 2.5, '1,5']}}
"""

import re
from contextlib import suppress
from decimal import Decimal
from typing import Any

from twosettle.core.jsontext import read_json
from twosettle.core.typed_numbers import plain_number
from twosettle.errors import Refusal
from twosettle.web.console.forms.attached import KEPT, Attached
from twosettle.web.console.forms.posting import Fields
from twosettle.web.console.forms.shapes import DEEPEST, Shape
from twosettle.web.console.times import typed_instant

_NUMBER = re.compile(r"[-+]?([0-9]{1,20}(\.[0-9]{0,20})?|\.[0-9]{1,20})([eE][-+]?[0-9]{1,2})?")
# A comma parts numbers only before a space, so that 1,5 is refused and not read as two.
_BETWEEN_NUMBERS = re.compile(r",?\s+|\s*;\s*")
_PAIR = re.compile(r"\s*=\s*")


def _number(text: str) -> Any:
    if not _NUMBER.fullmatch(text):
        return text
    if text.lstrip("+-").isdigit():
        return int(text)
    # A decimal that no float holds goes on as text, which the models take exactly.
    return float(text) if Decimal(repr(float(text))) == Decimal(text) else text


def _pieces(item: Shape, text: str) -> list[str]:
    pieces = _BETWEEN_NUMBERS.split(text) if item.kind == "number" else text.splitlines()
    return [piece.strip() for piece in pieces if piece.strip()]


def _in_list(item: Shape, text: str) -> Any:
    """Reads one item of a list. A comma may part two numbers there, so none is read as a decimal mark."""
    return _number(text) if item.kind == "number" else _typed(item, text)


def _pairs(item: Shape, text: str) -> Any:
    if text.startswith("{"):
        return _typed(Shape("json"), text)
    pairs = [piece.partition("=") for piece in _pieces(item, _PAIR.sub("=", text))]
    found = {name: _in_list(item, value) for name, equals, value in pairs if equals}
    return found if len(found) == len(pairs) else text


def _typed(shape: Shape, text: str) -> Any:
    match shape.kind:
        case "number":
            # The model refuses what has two meanings, and says so.
            with suppress(ValueError):
                text = plain_number(text)
            return _number(text)
        case "time":
            return typed_instant(text, shape.zone)
        case "flag":
            return True
        case "choice" | "several":
            return next((value for value, _ in shape.choices if str(value) == text), text)
        case "values":
            return [_in_list(shape.parts[0], piece) for piece in _pieces(shape.parts[0], text)]
        case "pairs":
            return _pairs(shape.parts[0], text)
        case "json":
            with suppress(Refusal):
                return read_json(text.encode(errors="replace"))
    return text


class _Sent:
    def __init__(self, fields: Fields) -> None:
        self._fields = fields
        names = (name for name in fields if len(name) <= 200 and name.count(".") <= 2 * DEEPEST)
        self._groups = {name[: dot.start()] for name in names for dot in re.finditer(r"\.", name)}

    def _text(self, name: str) -> str:
        sent = self._fields.get(name)
        # PostgreSQL cannot even look for a NUL.
        return sent.strip().replace("\0", "\ufffd") if isinstance(sent, str) else ""

    def _rows(self, item: Shape, name: str) -> list[Any]:
        rows: list[Any] = []
        while (row := f"{name}.{len(rows)}") in self._groups:
            rows.append(self.value(item, row))
        return list(filter(None, rows))

    def _variant(self, shape: Shape, name: str) -> dict[str, Any] | None:
        if not (chosen := self._text(f"{name}.{shape.tag}")):
            return None
        found = [self.value(part, f"{name}.{chosen}") for part in shape.parts if part.name == chosen]
        return {shape.tag: chosen} | (next(iter(found), None) or {})

    def value(self, shape: Shape, name: str) -> Any:
        """Reads one box or group of boxes. Returns None where nothing was filled in."""
        match shape.kind:
            case "group":
                parts = {
                    part.name: self.value(part, f"{name}.{part.name}".lstrip(".")) for part in shape.parts
                }
                return {key: value for key, value in parts.items() if value is not None} or None
            case "rows":
                return self._rows(shape.parts[0], name) or None
            case "union":
                return self._variant(shape, name)
            case "several":
                ticked = (self._text(f"{name}.{place}") for place in range(len(shape.choices)))
                return [_typed(shape, text) for text in ticked if text] or None
            case "file":
                kept, chosen = self._text(name + KEPT), self._fields.get(name)
                return chosen if isinstance(chosen, Attached) else Attached.unpacked(kept) if kept else None
        return _typed(shape, text) if (text := self._text(name)) else None


def read_fields(shape: Shape, fields: Fields) -> dict[str, Any]:
    """Reads a form as JSON, and leaves out empty boxes and empty rows."""
    return _Sent(fields).value(shape, "") or {}
