"""Computations that may take long, such as clearing a book. They run outside any transaction.

A handler stores a job, which commits with the rest of its batch. Jobs of one *lane* run in order, and no lane
waits for another. A server runs them in child processes (`job_pool.py`); a command runs them itself.
"""

from collections.abc import Callable, Collection, Sequence
from typing import Any, NamedTuple

from sqlalchemy import delete, func, insert, select

from twosettle.events.event import Event
from twosettle.runtime.chores import Emit
from twosettle.runtime.store import Store
from twosettle.runtime.tables import jobs
from twosettle.runtime.transaction import Transaction

JOBS_AT_ONCE = 50
BYTES_AT_ONCE = 2**20


class Computation(NamedTuple):
    """The three steps of a processor's jobs. A job may be done twice, so `save` must allow for that."""

    load: Callable[[Transaction, bytes], Any]
    """Makes the argument of `compute` from a job's payload."""
    compute: Callable[[Any], Any]
    """A function at the top level of its module. It has no store, and its argument and result are pickled."""
    save: Callable[[Transaction, Sequence[Any]], Sequence[Event]]
    """Stores the results of several jobs."""
    warm_up: Callable[[], object]
    """Loads what `compute` needs. A Kafka worker runs it in its first child before it is ready."""


class Job(NamedTuple):
    lane: str
    partition: int
    """That of the record which caused it. The worker that holds this partition does the job."""
    payload: bytes


def add_jobs(tx: Transaction, processor: str, added: Sequence[Job]) -> None:
    if added:
        tx.write(insert(jobs), [{"processor": processor} | job._asdict() for job in added])


class JobQueue:
    """One processor's stored jobs."""

    def __init__(self, processor: str, computation: Computation, store: Store, emit: Emit) -> None:
        self.processor, self.computation = processor, computation
        self._store, self._emit = store, emit

    def waiting(self, partitions: Collection[int] | None = None) -> dict[str, list[tuple[int, int]]]:
        """Returns each lane's jobs in order, as pairs of an id and a size in bytes."""
        column = jobs.c
        query = select(column.lane, column.id, func.length(column.payload)).filter_by(
            processor=self.processor
        )
        if partitions is not None:
            query = query.where(column.partition.in_(partitions))
        lanes: dict[str, list[tuple[int, int]]] = {}
        with self._store.read() as tx:
            for lane, job, size_bytes in tx.rows(query.order_by(column.id)):
                lanes.setdefault(lane, []).append((job, size_bytes))
        return lanes

    def load(self, ids: Sequence[int]) -> dict[int, Any]:
        """Returns the arguments of these jobs by id, without those that another worker has finished."""
        with self._store.read() as tx:
            rows = tx.rows(select(jobs.c.id, jobs.c.payload).where(jobs.c.id.in_(ids)).order_by(jobs.c.id))
            return {row.id: self.computation.load(tx, row.payload) for row in rows}

    def save(self, results: dict[int, Any]) -> None:
        """Commits the results, their events and the end of their jobs together."""
        with self._store.write() as tx:
            self._emit(tx, self.computation.save(tx, list(results.values())))
            tx.write(delete(jobs).where(jobs.c.id.in_(results)))

    def step(self) -> bool:
        """Does the first few jobs in this thread. Returns False if there were none."""
        lanes = self.waiting()
        if not lanes:
            return False
        arguments = self.load(first_few(next(iter(lanes.values())), JOBS_AT_ONCE))
        self.save({job: self.computation.compute(argument) for job, argument in arguments.items()})
        return True


def first_few(waiting: Sequence[tuple[int, int]], most: int) -> list[int]:
    """Returns the ids of as many of a lane's jobs as may be in memory at once."""
    ids, total_bytes = [], 0
    for job, size_bytes in waiting[:most]:
        ids.append(job)
        total_bytes += size_bytes
        if total_bytes >= BYTES_AT_ONCE:
            break
    return ids
