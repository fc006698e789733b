"""Runs a processor's jobs in child processes, so that a long one holds up neither bids nor other lanes.

Lanes take short turns at one child. Another child is started only when a lane waits while every child is
deep in a slow job, so memory grows with the number of slow lanes and not with the number of lanes.
"""

import logging
import threading
import time
from collections.abc import Callable, Collection
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any, NamedTuple

from twosettle.runtime.child import Child, ChildFailed
from twosettle.runtime.chores import RETRY_SECONDS
from twosettle.runtime.faults import is_outage, is_record_fault
from twosettle.runtime.jobs import JOBS_AT_ONCE, JobQueue, first_few

log = logging.getLogger(__name__)
MOST_CHILDREN = 8
TURN_CPU_SECONDS, TURN_SECONDS = 0.1, 0.5
"""A lane's turn ends with the job during which either has passed. Each turn costs every later processor a
commit, so turns must not shrink just when the cores are busy."""
SLOW_SECONDS = 1.0
SPARE_CHILD_SECONDS = 600
"""How long a child other than the first is kept with nothing to do."""
_LOOK_SECONDS = 0.5


def _compute_for_a_turn(compute: Callable[[Any], Any], arguments: dict[int, Any]) -> dict[int, Any]:
    results = {}
    cpu_deadline, deadline = time.process_time() + TURN_CPU_SECONDS, time.monotonic() + TURN_SECONDS
    for job, argument in arguments.items():
        results[job] = compute(argument)
        if time.process_time() > cpu_deadline or time.monotonic() > deadline:
            break
    return results


class _Turn(NamedTuple):
    child: Child
    ids: list[int]
    finished: Future[int]
    """Its result is the number of jobs that were done."""


class JobPool:
    """`after_save` is called, from any thread, when results have been committed."""

    def __init__(self, queue: JobQueue, after_save: Callable[[], object]) -> None:
        self._queue, self._after_save = queue, after_save
        self._wake = threading.Event()
        self._children: list[Child] = []
        self._children_lock = threading.Lock()
        self._is_closed = False
        self._turns: dict[str, _Turn] = {}
        self._last_turn_at: dict[str, float] = {}
        self._jobs_in_turn: dict[str, int] = {}
        self._retry_at: dict[int, float] = {}

    def wake(self) -> None:
        """Says that there may be new jobs."""
        self._wake.set()

    def prepare(self, function: Callable[..., object], *arguments: Any) -> None:
        """Runs a function in the child that is next to be given jobs, such as one that loads libraries."""
        if child := self._take_child(can_wait=False):
            try:
                child.call(function, *arguments)
            except ChildFailed as failure:
                if not self._is_closed:
                    log.warning("%s could not prepare for its jobs: %s", self._queue.processor, failure)
            child.set_busy(False)
            self.wake()

    def run_until(self, stop: threading.Event, partitions: Callable[[], Collection[int] | None]) -> None:
        """Does the jobs of those partitions, or of all. Outages are waited out, and other faults raised."""
        with ThreadPoolExecutor(MOST_CHILDREN) as threads:
            try:
                while not stop.is_set():
                    self._wake.clear()
                    try:
                        self._end_turns()
                        self._start_turns(threads, partitions())
                    except Exception as error:
                        if not is_outage(error):
                            raise
                        stop.wait(1)
                    self._wake.wait(_LOOK_SECONDS)
            finally:
                # A job that is cut short is still in the store.
                with self._children_lock:
                    self._is_closed = True
                    for child in self._children:
                        child.kill()

    def _end_turns(self) -> None:
        for lane in [lane for lane, turn in self._turns.items() if turn.finished.done()]:
            turn = self._turns.pop(lane)
            turn.child.set_busy(False)
            try:
                self._jobs_in_turn[lane] = min(2 * turn.finished.result(), JOBS_AT_ONCE)
            except Exception as error:
                if not is_record_fault(error):
                    raise
                self._jobs_in_turn[lane] = 1
                if len(turn.ids) == 1:
                    # The job stays, and shows as lag. The rest of its lane goes on.
                    log.exception("%s failed on a job of %s, and will try again", self._queue.processor, lane)
                    self._retry_at[turn.ids[0]] = time.monotonic() + RETRY_SECONDS

    def _start_turns(self, threads: ThreadPoolExecutor, partitions: Collection[int] | None) -> None:
        lanes, now = self._queue.waiting(partitions), time.monotonic()
        self._retry_at = {job: at for job, at in self._retry_at.items() if at > now}
        self._drop_spare_children()
        without_turn = [lane for lane in lanes if lane not in self._turns]
        for lane in sorted(without_turn, key=lambda lane: self._last_turn_at.get(lane, 0)):
            due = [(job, size) for job, size in lanes[lane] if job not in self._retry_at]
            if due and (child := self._take_child(can_wait=True)):
                ids = first_few(due, self._jobs_in_turn.get(lane) or 1)
                self._turns[lane] = turn = _Turn(child, ids, threads.submit(self._take_turn, child, ids))
                self._last_turn_at[lane] = now
                turn.finished.add_done_callback(lambda _: self.wake())

    def _drop_spare_children(self) -> None:
        with self._children_lock:
            for child in self._children[1:]:
                if not child.is_busy and time.monotonic() > child.since + SPARE_CHILD_SECONDS:
                    child.kill()
            self._children = [child for child in self._children if child.is_busy or child.is_alive()]

    def _take_child(self, *, can_wait: bool) -> Child | None:
        """Returns an idle child, or a new one, or None if it is better to wait for one that is busy."""
        with self._children_lock:
            if self._is_closed:
                return None
            child = next((each for each in self._children if not each.is_busy), None)
            if child is None:
                # A new child is slow too, while it loads its libraries. So each further one takes longer.
                slow_since = time.monotonic() - SLOW_SECONDS * len(self._children)
                are_all_slow = all(each.since < slow_since for each in self._children)
                if len(self._children) >= MOST_CHILDREN or (can_wait and not are_all_slow):
                    return None
                self._children.append(child := Child())
            child.set_busy(True)
            return child

    def _take_turn(self, child: Child, ids: list[int]) -> int:
        results = child.call(_compute_for_a_turn, self._queue.computation.compute, self._queue.load(ids))
        self._queue.save(results)
        self._after_save()
        return len(results)
