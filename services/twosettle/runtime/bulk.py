"""Writes many rows to PostgreSQL in one statement: by a binary COPY, or as one array for each column.

An array's text is JSON but for brackets and escapes, and pydantic writes JSON several times as fast as
psycopg writes arrays.
"""

import json
import re
from collections.abc import Callable, Sequence
from functools import lru_cache
from typing import Any, cast

from pydantic_core import to_json
from sqlalchemy import (
    ARRAY,
    Connection,
    Dialect,
    Insert,
    LargeBinary,
    Table,
    TypeDecorator,
    bindparam,
    func,
    literal,
    select,
)
from sqlalchemy.dialects import postgresql, sqlite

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


@lru_cache(maxsize=256)
def upsert_statement(table: Table, names: tuple[str, ...], *, is_sqlite: bool, overwrites: bool) -> Insert:
    """Builds an upsert of these columns. It is cached, since building takes longer than running it.

    On SQLite it takes a list of rows. On PostgreSQL it takes each column's values, as `all_NAME`.
    """
    insert: Any = sqlite.insert(table) if is_sqlite else postgresql.insert(table)
    if not is_sqlite:
        arrays = (bindparam(f"all_{name}", type_=_Array(table.c[name].type)) for name in names)
        insert = insert.from_select(names, select(*map(func.unnest, arrays)))
    if not overwrites:
        return cast(Insert, insert.on_conflict_do_nothing())
    changed = {name: insert.excluded[name] for name in names if not table.c[name].primary_key}
    return cast(Insert, insert.on_conflict_do_update(index_elements=table.primary_key, set_=changed))


def copy_rows(connection: Connection, table: Table, columns: str, rows: Sequence[Sequence[Any]]) -> None:
    """Inserts rows by COPY. Each value must be of its column's type, since the binary form converts none."""
    driver: Any = connection.connection.driver_connection
    with driver.cursor() as cursor:
        if table not in connection.info:
            cursor.execute(f"SELECT {columns} FROM {table.name} LIMIT 0")
            connection.info[table] = [column.type_code for column in cursor.description]
        with cursor.copy(f"COPY {table.name} ({columns}) FROM STDIN (FORMAT binary)") as copy:
            copy.set_types(connection.info[table])
            for row in rows:
                copy.write_row(row)
