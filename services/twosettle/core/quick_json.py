"""Large JSON through pydantic's parser, which is three times as fast but lets a repeated key pass."""

from contextlib import suppress
from itertools import chain
from typing import Any

from pydantic_core import from_json

from twosettle.core.jsontext import read_json
from twosettle.core.limits import MAX_NESTING


def read_large_json(data: bytes) -> Any:
    """As `read_json`, which takes over at the least doubt, and alone gives refusals.

    >>> read_large_json(b'{"a": [1, {"b": 2.5}], "at": "12:00"}')
    {'a': [1, {'b': 2.5}], 'at': '12:00'}
    """
    with suppress(ValueError):
        parsed = from_json(data, cache_strings="keys")
        # Each key in the text has a colon, so none was dropped if as many are left.
        if _key_count(parsed) == data.count(b":"):
            return parsed
    return read_json(data)


def _key_count(parsed: Any) -> int | None:
    """None where the nesting is too deep."""
    count, level = 0, [parsed]
    for _ in range(MAX_NESTING + 1):
        if not {dict, list} & set(map(type, level)):
            return count
        objects = [each for each in level if type(each) is dict]
        lists = [each for each in level if type(each) is list]
        count += sum(map(len, objects))
        level = [*chain.from_iterable(map(dict.values, objects)), *chain.from_iterable(lists)]
    return None
