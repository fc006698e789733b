"""Jobs in real child processes. A payload names what its job does."""

import os
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from pathlib import Path

from tests.support.market import eventually
from twosettle.runtime.job_pool import JobPool
from twosettle.runtime.jobs import Computation, Job, JobQueue, add_jobs


def compute(order):
    action, _, name = order.partition(" ")
    if action == "crash":
        os._exit(9)
    if action == "wait":
        eventually(Path(name).exists)
    return order, os.getpid()


@contextmanager
def running(store, *jobs, partitions=None):
    """Yields the process id of each job that is done, by its payload and in the order of saving."""
    done, stop = {}, threading.Event()
    computation = Computation(
        lambda tx, payload: payload.decode(), compute, lambda tx, results: done.update(results) or [], int
    )
    with store.write() as tx:
        add_jobs(tx, "test", [Job(lane, partition, order.encode()) for lane, partition, order in jobs])
    queue = JobQueue("test", computation, store, lambda tx, events: None)
    with ThreadPoolExecutor(1) as thread:
        pool = thread.submit(JobPool(queue, int).run_until, stop, lambda: partitions)
        try:
            yield done, queue
        finally:
            stop.set()
        pool.result()


def test_a_slow_job_holds_up_only_its_own_lane(desk, tmp_path):
    slow = f"wait {tmp_path / 'go'}"
    jobs = [("a", 0, slow), ("a", 0, "after"), ("b", 0, "other"), ("c", 1, "another worker's")]
    with running(desk.platform.store, *jobs, partitions={0}) as (done, _):
        eventually(lambda: "other" in done)
        (tmp_path / "go").touch()
        eventually(lambda: "after" in done)
    assert list(done) == ["other", slow, "after"]
    assert len({done["other"], done[slow], os.getpid()}) == 3


def test_a_job_that_kills_its_process_stays_and_the_rest_go_on(desk, caplog):
    jobs = [("a", 0, order) for order in ("first", "second", "crash", "last")]
    with running(desk.platform.store, *jobs) as (done, queue):
        eventually(lambda: "last" in done and len(queue.waiting()["a"]) == 1)
    assert list(done) == ["first", "second", "last"]
    assert "its process ended with the status 9" in caplog.text


def test_a_stop_does_not_wait_for_a_job_and_leaves_it_in_the_store(desk, tmp_path):
    jobs = [("a", 0, f"wait {tmp_path / 'never'}"), ("b", 0, "other")]
    with running(desk.platform.store, *jobs) as (done, queue):
        eventually(lambda: done)
    assert list(queue.waiting()) == ["a"]
