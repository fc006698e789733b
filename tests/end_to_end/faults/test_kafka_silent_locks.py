"""A frozen process may stop at any point of a transaction. Whoever waits for it must get on."""

from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import psycopg
import pytest
from sqlalchemy import Column, Integer, MetaData, Table, Text, insert, select
from sqlalchemy.exc import DBAPIError

from tests.support.containers import wait_for
from twosettle.runtime.faults import is_outage
from twosettle.runtime.kafka import silent_locks
from twosettle.runtime.store import Store

pytestmark = [pytest.mark.e2e, pytest.mark.faults]
NOTES = Table("notes", MetaData(), Column("id", Integer, primary_key=True), Column("note", Text))


class Scene:
    """A database whose silent sessions get no grace, and a rival that wants the row with id 1."""

    def __init__(self, url, store, pool):
        self.url, self.store, self._pool = url, store, pool
        self._locks = silent_locks.SilentLocks(store)

    def ask(self, query):
        with psycopg.connect(self.url, autocommit=True) as other:
            return other.execute(query).fetchone()[0]

    def start_rival(self):
        self.rival = self._pool.submit(self.ask, "INSERT INTO notes VALUES (1, 'rival') RETURNING note")
        waiting = "SELECT count(*) FROM pg_stat_activity WHERE datname = current_database()"
        wait_for(lambda: self.ask(f"{waiting} AND wait_event_type = 'Lock'"), "the rival to wait")

    def look(self, times=1):
        for _ in range(times):
            self._locks.end_blockers()

    def rival_gets_on(self):
        wait_for(lambda: self.look() or self.rival.done(), "the silent session to be ended", seconds=30)
        assert self.rival.result() == "rival"


@pytest.fixture
def scene(postgres, monkeypatch):
    monkeypatch.setattr(silent_locks, "LOCK_IDLE_SECONDS", 1e-6)
    monkeypatch.setattr("twosettle.runtime.transaction.LOCK_IDLE_SECONDS", 3600)
    url = postgres.new_database()
    with closing(Store(url)) as store, ThreadPoolExecutor(1) as pool:
        NOTES.create(store.engine)
        yield Scene(url, store, pool)


def driver_of(tx):
    return tx.connection.connection.driver_connection


def leave_an_answer_unread(tx):
    tx.append(NOTES, [(1, "frozen")])
    driver_of(tx).pgconn.send_query(b"SELECT repeat('x', 1000000) FROM generate_series(1, 100)")


LAST_STEPS = {
    "a copy": lambda tx: tx.append(NOTES, [(1, "frozen")]),
    "one statement": lambda tx: tx.upsert(NOTES, [{"id": 1, "note": "frozen"}]),
    "a pipeline": lambda tx: tx.connection.execute(insert(NOTES), [{"id": 1}, {"id": 2}]),
    "an unread answer": leave_an_answer_unread,
}


@pytest.mark.parametrize("locked", [True, False], ids=["with a lock", "with none"])
@pytest.mark.parametrize("last_step", LAST_STEPS)
def test_a_silent_session_is_ended_whatever_it_did_last(scene, last_step, locked):
    with pytest.raises(DBAPIError) as ended, scene.store.write() as tx:
        if locked:
            tx.lock("test")
        LAST_STEPS[last_step](tx)
        scene.start_rival()
        scene.rival_gets_on()
    assert is_outage(ended.value), ended.value
    assert scene.ask("SELECT array_agg(note) FROM notes") == ["rival"]


def test_a_copy_that_moves_is_left_alone_and_one_that_has_stopped_is_ended(scene):
    moves = []
    with pytest.raises(DBAPIError) as ended, scene.store.write() as tx:
        tx.append(NOTES, [(1, "frozen")])
        with driver_of(tx).cursor().copy("COPY notes FROM STDIN") as copy:
            scene.start_rival()
            for rows in range(1, 4):
                copy.write(b"%d\t%s\n" % (rows + 1, b"x" * 997))
                wait_for(lambda: driver_of(tx).pgconn.flush() == 0, "the row to leave")
                moved = f"SELECT max(bytes_processed) = {rows * 1000} FROM pg_stat_progress_copy"
                wait_for(lambda query=moved: scene.ask(query), "the server to read on")
                scene.look()
                moves.append(scene.rival.done())
            scene.rival_gets_on()
    assert moves == [False] * 3
    assert is_outage(ended.value)
    assert scene.ask("SELECT array_agg(note) FROM notes") == ["rival"]


def test_a_silent_session_that_holds_nobody_up_is_left_alone(scene):
    with scene.store.write() as tx:
        tx.lock("test")
        tx.append(NOTES, [(1, "slow")])
        scene.look(times=3)
        assert tx.scalar(select(NOTES.c.note)) == "slow"


def test_the_session_of_another_program_is_left_alone(scene):
    with closing(psycopg.connect(scene.url)) as operator:
        operator.execute("LOCK TABLE notes")
        scene.start_rival()
        scene.look(times=3)
        assert operator.execute("SELECT count(*) FROM notes").fetchone() == (0,)
    assert scene.rival.result() == "rival"
