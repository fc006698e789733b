"""Ends the database session of a process that has frozen in a transaction, once another waits for it.

PostgreSQL's own timeout runs only from the end of a statement to the client's next message. It misses a
session that waits for the rest of a COPY, one whose answer is not being read, and one whose last message
was the Flush that psycopg may send after a statement with many rows.
"""

import logging
import time

from sqlalchemy import text

from twosettle.runtime.store import Store
from twosettle.runtime.transaction import LOCK_IDLE_SECONDS

log = logging.getLogger(__name__)

_WAITING_FOR_CLIENT = """
    SELECT pid, concat_ws(' ', pid, state_change, bytes_processed) AS place
    FROM pg_stat_activity AS session LEFT JOIN pg_stat_progress_copy USING (pid)
    WHERE session.datname = current_database() AND usename = current_user
      AND application_name = current_setting('application_name')
      AND state <> 'idle' AND wait_event IN ('ClientRead', 'ClientWrite')
"""
_END_IF_IN_THE_WAY = text(f"""
    SELECT pid, pg_terminate_backend(pid) FROM ({_WAITING_FOR_CLIENT}) AS silent
    WHERE place = :place
      AND pid IN (SELECT unnest(pg_blocking_pids(waiter.pid)) FROM pg_locks AS waiter WHERE NOT granted)
""")


class SilentLocks:
    def __init__(self, store: Store) -> None:
        self._store = store
        self._silent_since: dict[str, float] = {}

    def end_blockers(self) -> None:
        """Looks once; call it every second or so. A session that is slow but still moving is left alone."""
        if self._store.is_sqlite:
            return
        now = time.monotonic()
        with self._store.read() as tx:
            places = [row.place for row in tx.rows(text(_WAITING_FOR_CLIENT))]
        self._silent_since = {place: self._silent_since.get(place, now) for place in places}
        for place, since in self._silent_since.items():
            if now - since >= LOCK_IDLE_SECONDS:
                self._end(place)

    def _end(self, place: str) -> None:
        # A transaction of its own, since each sees the sessions as they were at its first look.
        with self._store.read() as tx:
            if ended := tx.row(_END_IF_IN_THE_WAY.bindparams(place=place)):
                log.warning("ended the database session %d, which held a lock in silence", ended.pid)
