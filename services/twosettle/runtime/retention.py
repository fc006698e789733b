"""Removes what has outlived its use. The audit needs none of it."""

import time

from sqlalchemy import delete, func, select

from twosettle.runtime.notices import KEPT, position_at
from twosettle.runtime.store import Store
from twosettle.runtime.tables import notices

_EVERY_SECONDS = 60
_AT_ONCE = 10_000


class Pruner:
    def __init__(self, store: Store) -> None:
        self._store = store
        self._due_at = 0.0

    def tick(self) -> None:
        """Call it about once a second. It removes little at a time, so that no writer waits for long."""
        if time.monotonic() >= self._due_at and not self._prune_notices():
            self._due_at = time.monotonic() + _EVERY_SECONDS

    def _prune_notices(self) -> bool:
        position = notices.c.position
        with self._store.write() as tx:
            expired = select(position).where(position < position_at(tx.now() - KEPT))
            oldest = expired.order_by(position).limit(_AT_ONCE).subquery()
            count, last = tx.rows(select(func.count(), func.max(oldest.c.position)))[0]
            # The last stays, and shows a reader that comes back how much is gone.
            if count > 1:
                tx.write(delete(notices).where(position < last))
        return bool(count == _AT_ONCE)
