import time

import pytest
from kafka.partitioner.default import murmur2
from sqlalchemy import select, text
from sqlalchemy.exc import DBAPIError

from twosettle.runtime.faults import is_outage
from twosettle.runtime.store import Store

pytestmark = pytest.mark.e2e


def test_a_busy_worker_keeps_its_lock_and_a_silent_one_loses_it(postgres, monkeypatch):
    monkeypatch.setattr("twosettle.runtime.transaction.LOCK_IDLE_SECONDS", 2)
    store = Store(postgres.new_database())

    def work(tx, steps):
        tx.lock("test")
        for _ in steps:
            time.sleep(0.1)
        return tx.scalar(select(7))

    with store.write() as tx:
        assert work(tx, tx.keeping_locks(range(30))) == 7
    with pytest.raises(DBAPIError) as caught, store.write() as tx:
        work(tx, range(30))
    assert is_outage(caught.value)
    store.close()


def test_keys_wait_for_each_other_only_within_a_partition(postgres):
    names = [f"bidder-{n}" for n in range(600)]
    first = [name for name in names if (murmur2(name.encode()) & 0x7FFFFFFF) % 6 < 3]
    rest = [name for name in names if name not in first]
    store = Store(postgres.new_database())

    def lock_at_once(keys):
        with store.write() as tx:
            tx.connection.execute(text("SET LOCAL lock_timeout = '200ms'"))
            tx.lock("test", keys)

    with store.write() as holder:
        holder.lock("test", first)
        lock_at_once(rest)
        for keys in ([first[0]], None):
            with pytest.raises(DBAPIError, match="lock timeout"):
                lock_at_once(keys)
    store.close()
