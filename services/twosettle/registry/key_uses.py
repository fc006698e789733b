"""When each key was last used, so that its holder can notice a use that was not its own."""

from collections.abc import Mapping
from contextlib import suppress
from datetime import datetime, timedelta

from sqlalchemy import select
from sqlalchemy.exc import SQLAlchemyError

from twosettle.errors import Refusal
from twosettle.registry.keys import Key, key_for_token, uses
from twosettle.runtime.store import Store
from twosettle.runtime.transaction import Transaction

PRECISION = timedelta(minutes=1)


def note_uses(tx: Transaction, way: str, moments: Mapping[str, datetime]) -> None:
    query = select(uses.c.key, uses.c.at).where(uses.c.way == way)
    noted = {key for key, at in tx.rows_in(query, uses.c.key, moments) if moments[key] < at + PRECISION}
    tx.upsert(uses, [{"key": key, "way": way, "at": moments[key]} for key in sorted(moments.keys() - noted)])


def _is_noted(tx: Transaction, key: Key) -> bool:
    last = tx.scalar(select(uses.c.at).where(uses.c.key == key.id, uses.c.way == "http"))
    return last is not None and tx.now() < last + PRECISION


def _note_request(store: Store, key: Key) -> None:
    # A store that can only be read must still answer questions.
    with suppress(SQLAlchemyError), store.write() as tx:
        note_uses(tx, "http", {key.id: tx.now()})


def note_request(store: Store, key: Key) -> None:
    """For a request that shows its key otherwise than by the token, as the console's do."""
    with store.read() as tx:
        is_noted = _is_noted(tx, key)
    if not is_noted:
        _note_request(store, key)


def authenticate(store: Store, token: str) -> Key:
    """Finds the key that has this token, and notes its use."""
    with store.read() as tx:
        if (key := key_for_token(tx, token)) is None:
            raise Refusal(
                "unauthenticated", "send the token of a key in force, as `Authorization: Bearer TOKEN`"
            )
        if _is_noted(tx, key):
            return key
    _note_request(store, key)
    return key
