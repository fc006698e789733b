"""Each entry's hash covers its own fields and the hash before it."""

import hashlib
from collections.abc import Sequence
from datetime import datetime
from typing import Any

from twosettle.events.fields import instant_text

FIRST_HASH = "0" * 64


def _text(field: object) -> str:
    if isinstance(field, datetime):
        return instant_text(field)
    if isinstance(field, bool):
        return "true" if field else "false"
    return "" if field is None else str(field)


def heading_text(fields: Sequence[Any]) -> str:
    """The columns from `posted_at` to `statement`, which the entries of one posting share."""
    return "\n".join(map(_text, fields))


def entry_hash(previous: str, sequence: int, heading: str, movement: Sequence[Any]) -> str:
    """`movement` is the columns from `participant` to `credit_balance`."""
    lines = "\n".join(map(str, movement))
    return hashlib.sha256(f"{previous}\n{sequence}\n{heading}\n{lines}".encode()).hexdigest()
