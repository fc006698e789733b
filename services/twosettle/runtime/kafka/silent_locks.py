"""Takes a lock back from a worker that froze in the middle of a statement.

PostgreSQL ends a silent session only between statements. One that waits for the rest of a COPY counts as
active, no timeout reaches it, and its lock would stop the processor's other workers for good.
"""

import logging
import time

from sqlalchemy import text

from twosettle.runtime.store import Store
from twosettle.runtime.transaction import LOCK_IDLE_SECONDS

log = logging.getLogger(__name__)

_WAITING_FOR_CLIENT = """
    SELECT pid, concat_ws(' ', pid, query_start, bytes_processed) AS place
    FROM pg_stat_activity AS session LEFT JOIN pg_stat_progress_copy USING (pid)
    WHERE session.datname = current_database() AND usename = current_user
      AND state = 'active' AND wait_event IN ('ClientRead', 'ClientWrite')
      AND EXISTS (SELECT FROM pg_locks WHERE pid = session.pid AND locktype = 'advisory' AND granted)
"""
_END = text(
    f"SELECT pid, pg_terminate_backend(pid) FROM ({_WAITING_FOR_CLIENT}) AS found WHERE place = :place"
)


class SilentLocks:
    def __init__(self, store: Store) -> None:
        self._store = store
        self._silent_since: dict[str, float] = {}

    def take_back(self) -> None:
        """Call it every second or so. A session that is slow, and still moving, is left alone."""
        if self._store.is_sqlite:
            return
        now = time.monotonic()
        with self._store.read() as tx:
            places = [row.place for row in tx.rows(text(_WAITING_FOR_CLIENT))]
            self._silent_since = {place: self._silent_since.get(place, now) for place in places}
            for place, since in self._silent_since.items():
                if now - since >= LOCK_IDLE_SECONDS and (ended := tx.row(_END.bindparams(place=place))):
                    log.warning("ended the database session %d, which held a lock in silence", ended.pid)
