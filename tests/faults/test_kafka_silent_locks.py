from contextlib import closing

import psycopg
import pytest

from tests.support.containers import wait_for
from twosettle.runtime.faults import is_outage
from twosettle.runtime.kafka import silent_locks
from twosettle.runtime.store import Store

pytestmark = [pytest.mark.e2e, pytest.mark.faults]


def test_a_copy_that_moves_keeps_its_lock_and_one_that_has_stopped_loses_it(postgres, monkeypatch):
    monkeypatch.setattr(silent_locks, "LOCK_IDLE_SECONDS", 1e-6)
    url = postgres.new_database()
    with closing(Store(url)) as store, closing(psycopg.connect(url)) as holder:
        locks = silent_locks.SilentLocks(store)

        def ask(query):
            with psycopg.connect(url) as other:
                return other.execute(query).fetchone()[0]

        def lock_is_free():
            return ask("SELECT pg_try_advisory_xact_lock(1)")

        holder.execute("CREATE TABLE notes (note text); SELECT pg_advisory_xact_lock(1)")
        with pytest.raises(psycopg.Error) as ended, holder.cursor().copy("COPY notes FROM STDIN") as copy:
            for rows in range(1, 4):
                copy.write(b"x" * 999 + b"\n")
                wait_for(lambda: holder.pgconn.flush() == 0, "the row to leave")
                moved = f"SELECT max(bytes_processed) = {rows * 1000} FROM pg_stat_progress_copy"
                wait_for(lambda query=moved: ask(query), "the server to read on")
                locks.take_back()
                assert not lock_is_free()
            wait_for(lambda: locks.take_back() or lock_is_free(), "the lock to be taken back")
        assert is_outage(ended.value)
