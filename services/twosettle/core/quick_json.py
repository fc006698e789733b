"""Large JSON through pydantic, which is several times as fast but lets a repeated key or a NaN pass."""

import gc
import json
import re
from contextlib import suppress
from typing import Any

from pydantic_core import from_json, to_json

from twosettle.core.jsontext import read_json
from twosettle.core.limits import MAX_NESTING

_LOOSE_COLON = re.compile(rb":(?<=\s:)")
_JSON_TYPES = {dict, list, str, float, int, bool, type(None)}


def read_large_json(data: bytes) -> Any:
    """As `read_json`, which takes over at the least doubt, and alone gives refusals.

    >>> read_large_json(b'{"a": [1, {"b": 2.5}], "at": "12:00"}')
    {'a': [1, {'b': 2.5}], 'at': '12:00'}
    """
    with suppress(ValueError):
        parsed = from_json(data, cache_strings="keys")
        # Each key in the text has a colon, so none was dropped if as many are left. Times have colons too.
        keys = _key_count(parsed)
        if keys == data.count(b":") or (keys == data.count(b'":') and not _LOOSE_COLON.search(data)):
            return parsed
    return read_json(data)


def finite_json(value: Any) -> str:
    """Plain data as compact JSON. A NaN or an infinity raises `ValueError`.

    >>> finite_json({"NaN": [1, 2.5]})
    '{"NaN":[1,2.5]}'
    """
    text = to_json(value).decode()
    if "NaN" in text or "Infinity" in text:
        return json.dumps(value, separators=(",", ":"), allow_nan=False)
    return text


def spaced_json(value: Any) -> str | None:
    """As `json.dumps` lays it out, or None unless it is all finite and of JSON's own types.

    >>> spaced_json({"é": [1, 2.5, None], "b": {}}), spaced_json([1j])
    ('{"\\\\u00e9": [1, 2.5, null], "b": {}}', None)
    """
    level = [value]
    while level:
        if not set(map(type, level)) <= _JSON_TYPES:
            return None
        level = gc.get_referents(*level)
    text = to_json(value, indent=0, ensure_ascii=True).replace(b",\n", b", ").replace(b"\n", b"").decode()
    return None if "NaN" in text or "Infinity" in text else text


def _key_count(parsed: Any) -> int | None:
    """None where the nesting is too deep."""
    count, level = 0, [parsed]
    for _ in range(MAX_NESTING):
        count += sum([len(each) for each in level if type(each) is dict])
        # The collector lists what is inside all of these at once, and passes over numbers and texts.
        if not (level := gc.get_referents(*level)):
            return count
    return None
