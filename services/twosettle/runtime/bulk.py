"""Writes many values as one text for PostgreSQL: as an array, or as CSV for COPY.

Both formats are JSON but for brackets and escapes, and pydantic writes JSON several times as fast as psycopg
writes either.
"""

import json
import re
from collections.abc import Callable, Sequence
from typing import Any

from pydantic_core import to_json
from sqlalchemy import ARRAY, Dialect, LargeBinary, Table, TypeDecorator, literal

CSV = r"""(FORMAT csv, ESCAPE '\', NULL 'null')"""
_OTHER_ESCAPE = re.compile(rb"\\[bfnrtu]")
_ESCAPE = re.compile(rb"\\(?:u....|.)")


def _unescape(found: re.Match[bytes]) -> bytes:
    escape = found[0]
    return escape if escape in (rb"\"", rb"\\") else json.loads(b'"%s"' % escape).encode()


def _from_json_escapes(text: bytes) -> bytes:
    """Undoes JSON's escapes, except for quotes and backslashes. PostgreSQL takes all else as it is."""
    return _ESCAPE.sub(_unescape, text) if _OTHER_ESCAPE.search(text) else text


def _hex(value: bytes | None) -> str | None:
    return None if value is None else f"\\x{value.hex()}"


def csv_lines(table: Table, rows: Sequence[Sequence[Any]]) -> bytes:
    for at, column in enumerate(table.c):
        if isinstance(column.type, LargeBinary):
            rows = [(*row[:at], _hex(row[at]), *row[at + 1 :]) for row in rows]
    return _from_json_escapes(b"\n".join([*[to_json(row)[1:-1] for row in rows], b""]))


class _Array(TypeDecorator[Sequence[Any]]):
    impl = ARRAY
    cache_ok = True

    def __init__(self, item_type: Any) -> None:
        super().__init__(item_type)
        self.item_type = item_type

    def bind_processor(self, dialect: Dialect) -> Callable[[Any], str]:
        def written(values: Sequence[Any]) -> str:
            listed = to_json(list(map(_hex, values)) if isinstance(self.item_type, LargeBinary) else values)
            return f"{{{_from_json_escapes(listed)[1:-1].decode()}}}"

        return written


def array(column: Any, values: Sequence[Any]) -> Any:
    """Binds the values as one parameter. One for each would cost more than running the statement."""
    return literal(values, _Array(column.type))
