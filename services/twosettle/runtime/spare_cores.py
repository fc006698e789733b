"""Lends idle cores to long work that one thread does in order, such as an audit's clearings.

The thread offers its calls ahead of time, and still makes every call that no child has made for it. So the
answers and the errors are the same with children as without. It works from the first call onward and the
children from the last backward, so that they seldom wait for each other.

Only a program that has entered `lending` has children, since each child imports the program's main module.
"""

import os
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import partial
from typing import Any, ClassVar, Generic, TypeVar

from twosettle.runtime.child import Child, ChildFailed

START_SECONDS = 2.0
"""No child starts until calls have been offered for this long, so short work starts none."""
IDLE_SECONDS = 10.0
"""A child ends when it has had nothing to do for this long."""

Answer = TypeVar("Answer")


def _answers_of(call: Callable[[], Answer]) -> list[Answer]:
    """Runs in a child. A call that fails gives no answer, and is made again by whoever offered it."""
    with suppress(Exception):
        return [call()]
    return []


class Offer(Generic[Answer]):
    """A call that a child may make. The function is at the top level of its module, and changes nothing."""

    def __init__(self, function: Callable[..., Answer], *arguments: Any) -> None:
        self.call = partial(function, *arguments)
        self.answers: list[Answer] = []
        self.is_over = threading.Event()
        self._pool = _Pool.current
        if self._pool:
            self._pool.add(self)

    def withdraw(self) -> bool:
        """Takes the offer back. Returns False if a child has already taken it."""
        return self._pool is None or self._pool.remove(self)

    def answer(self) -> Answer:
        if not self.withdraw():
            self.is_over.wait()
        return self.answers[0] if self.answers else self.call()


class _Pool:
    """Has one thread for each child. All the requests of a server share it."""

    current: ClassVar["_Pool | None"] = None

    def __init__(self, most_children: int) -> None:
        self._most_children, self._threads = most_children, 0
        self._offers: list[Offer[Any]] = []
        self._children: set[Child] = set()
        self._changed = threading.Condition()
        self._closed = threading.Event()

    def add(self, offer: Offer[Any]) -> None:
        with self._changed:
            self._offers.append(offer)
            self._changed.notify()
            if self._threads < self._most_children:
                self._threads += 1
                threading.Thread(target=self._lend_a_core, daemon=True).start()

    def remove(self, offer: Offer[Any]) -> bool:
        with self._changed:
            is_waiting = offer in self._offers
            if is_waiting:
                self._offers.remove(offer)
            return is_waiting

    def close(self) -> None:
        with self._changed:
            self._closed.set()
            for child in self._children:
                child.kill()

    def _lend_a_core(self) -> None:
        child = None
        try:
            self._closed.wait(START_SECONDS)
            with self._changed:
                if self._closed.is_set() or not self._offers:
                    return
                self._children.add(child := Child())
                sample = self._offers[-1]
            # A first call loads the libraries. It stays on offer, so that nobody waits for that.
            child.call(_answers_of, sample.call)
            while offer := self._take():
                try:
                    offer.answers = child.call(_answers_of, offer.call)
                finally:
                    offer.is_over.set()
        except (ChildFailed, OSError):
            pass
        finally:
            with self._changed:
                self._threads -= 1
                if child:
                    self._children.remove(child)
                    child.kill()

    def _take(self) -> Offer[Any] | None:
        with self._changed:
            return self._offers.pop() if self._changed.wait_for(lambda: self._offers, IDLE_SECONDS) else None


@contextmanager
def lending(most_children: int) -> Iterator[None]:
    """Lets offers go to child processes: one for each core but this program's own, up to a limit."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    _Pool.current = pool = _Pool(min(cores - 1, most_children))
    try:
        yield
    finally:
        _Pool.current = None
        pool.close()
