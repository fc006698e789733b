"""Converts Python's, NumPy's and pandas's containers to the JSON that they stand for."""

from collections.abc import Mapping
from decimal import Decimal
from typing import Any

import numpy as np
from pydantic import BaseModel

from twosettle.core.limits import MAX_NESTING
from twosettle.errors import Refusal

_AS_THEY_ARE = {str, float, int, bool, type(None)}


def plain(value: Any, depth: int = 0) -> Any:
    """Returns the value in JSON's types, with a table as a list of its rows. All else is left as it is.

    >>> plain({"mwh": np.array([0.1, 2], np.float32), "winners": np.int64(2), "links": ("a", "b")})
    {'mwh': [0.1, 2.0], 'winners': 2, 'links': ['a', 'b']}
    """
    if type(value) in _AS_THEY_ARE:
        return value
    if depth > MAX_NESTING:
        raise Refusal("too_deep", f"the data is nested more than {MAX_NESTING} levels deep")
    if isinstance(value, Mapping):
        return {plain(key): plain(item, depth + 1) for key, item in value.items()}
    if isinstance(value, list | tuple | range):
        return [plain(item, depth + 1) for item in value]
    if isinstance(value, BaseModel):
        return value.model_dump(by_alias=True, exclude_none=True)
    if isinstance(value, Decimal):
        return float(value)
    if hasattr(value, "columns") and hasattr(value, "to_dict"):
        return plain(value.to_dict("records"), depth)
    return _listed(np.asanyarray(value), depth) if hasattr(value, "__array__") else value


def _listed(array: Any, depth: int) -> Any:
    if array.dtype.names:
        return [plain(dict(zip(array.dtype.names, row, strict=True)), depth + 1) for row in array.flat]
    if array.dtype.kind == "f" and array.dtype.itemsize < 8:
        # By way of its shortest digits, so that 0.1 stays one tenth.
        array = array.astype(str).astype(float)
    return plain(array.tolist(), depth + 1) if array.dtype.kind == "O" else array.tolist()
