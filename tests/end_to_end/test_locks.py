import time

import pytest
from sqlalchemy import select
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
