"""Reads JSON from outside, with a bound on nesting and no silent choice between repeated keys."""

import json
import re
from itertools import accumulate
from typing import Any

from twosettle.core.limits import MAX_NESTING
from twosettle.errors import Refusal

_STRING = re.compile(r'"(?:[^"\\]++|\\.?)*+"?', re.DOTALL)
_NOT_BRACKETS = bytes(set(range(256)) - set(b"[]{}"))
_STEP = {ord("["): 1, ord("{"): 1, ord("]"): -1, ord("}"): -1}


def _refuse_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    members = dict(pairs)
    if len(members) < len(pairs):
        seen: set[str] = set()
        for key, _ in pairs:
            if key in seen:
                raise Refusal("repeated_field", "this field is given twice", ascii(key[:80])[1:-1])
            seen.add(key)
    return members


_DECODER = json.JSONDecoder(object_pairs_hook=_refuse_repeats)


def _nesting(text: str) -> int:
    brackets = _STRING.sub("", text).encode().translate(None, _NOT_BRACKETS)
    return max(accumulate(map(_STEP.__getitem__, brackets)), default=0)


def read_json(data: bytes | None) -> Any:
    """Parses UTF-8, -16 or -32. NaN gets through, so that the model can name the field that holds it."""
    if not data:
        raise Refusal("not_json", "it is empty, where JSON was expected")
    try:
        text = data.decode(json.detect_encoding(data))
        if text.count("[") + text.count("{") > MAX_NESTING and _nesting(text) > MAX_NESTING:
            raise Refusal("too_deep", f"the JSON is nested more than {MAX_NESTING} levels deep")
        parsed = _DECODER.decode(text)
        if "\\ud" in text or "\\uD" in text:
            json.dumps(parsed, ensure_ascii=False).encode()
        return parsed
    except UnicodeEncodeError:
        raise Refusal("not_json", "a \\u escape is half of a surrogate pair, which is no character") from None
    except UnicodeDecodeError as error:
        raise Refusal("not_json", f"byte {error.start} is not valid {error.encoding}") from None
    except ValueError as error:
        raise Refusal("not_json", f"it is not JSON: {error}") from None
