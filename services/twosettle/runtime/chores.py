"""Long work that a handler leaves for later, so that the records behind it need not wait.

A chore is a row, committed with the state that calls for it and removed with the state that it makes.
Any of the processor's workers may do it, one at a time.
"""

import logging
from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence
from time import monotonic
from typing import NamedTuple

from sqlalchemy import bindparam, delete, func, select

from twosettle.events.event import Event
from twosettle.runtime.faults import is_record_fault
from twosettle.runtime.store import Store
from twosettle.runtime.tables import chores, jobs
from twosettle.runtime.transaction import Transaction

log = logging.getLogger(__name__)
SUBJECTS_AT_ONCE = 100
RETRY_SECONDS = 60
_column = chores.c
_WAITING = select(_column.kind, _column.subject, _column.id).where(_column.processor == bindparam("name"))


class Done(NamedTuple):
    subjects: Sequence[str]
    events: Sequence[Event] = ()


Chore = Callable[[Transaction, Sequence[str]], Done]
"""Is given subjects in the order in which they were added, and does as many as make a short transaction."""
Emit = Callable[[Transaction, Sequence[Event]], None]


def add_chores(tx: Transaction, processor: str, kind: str, subjects: Iterable[str]) -> None:
    rows = [{"processor": processor, "kind": kind, "subject": each} for each in subjects]
    tx.upsert(chores, rows, keep_first=True)


def subjects_waiting(tx: Transaction, processor: str, *kinds: str) -> set[str]:
    return {row.subject for row in tx.rows(_WAITING, name=processor) if row.kind in kinds}


def count_chores(tx: Transaction) -> Counter[str]:
    """Returns how many chores and jobs each processor has waiting."""
    counts: Counter[str] = Counter()
    for table in (chores, jobs):
        for processor, count in tx.rows(select(table.c.processor, func.count()).group_by(table.c.processor)):
            counts[processor] += count
    return counts


class Backlog:
    """Does a processor's chores. `kinds` is in order of urgency."""

    def __init__(self, processor: str, kinds: Mapping[str, Chore], store: Store, emit: Emit) -> None:
        self._processor, self._kinds, self._store, self._emit = processor, kinds, store, emit
        self._not_before: dict[int, float] = {}
        """When each chore that failed is tried again, by its id."""

    def _next(self, tx: Transaction, most: int) -> tuple[str, dict[str, int]] | None:
        """Returns the most urgent kind that has chores, and their ids by subject."""
        now = monotonic()
        rows = tx.rows(_WAITING, name=self._processor)
        due = sorted((row for row in rows if self._not_before.get(row.id, 0) <= now), key=lambda row: row.id)
        for kind in self._kinds:
            if found := [(row.subject, row.id) for row in due if row.kind == kind]:
                return kind, dict(found[:most])
        return None

    def step(self, most: int = SUBJECTS_AT_ONCE) -> bool:
        """Does up to `most` chores in one transaction. Returns False if there were none."""
        ids: dict[str, int] = {}
        try:
            with self._store.write() as tx:
                if not self._kinds or not self._next(tx, most):
                    return False
                tx.lock("chores", [self._processor])
                if not (found := self._next(tx, most)):
                    return False
                kind, ids = found
                done = self._kinds[kind](tx, list(ids))
                self._emit(tx, done.events)
                tx.write(delete(chores).where(_column.id.in_([ids[each] for each in done.subjects])))
        except Exception as error:
            if not ids or not is_record_fault(error):
                raise
            if len(ids) > 1:
                return self.step(1)
            # It stays, and shows as lag. The others go on.
            ((subject, chore),) = ids.items()
            log.exception("%s could not %s %s, and will try again", self._processor, kind, subject)
            self._not_before[chore] = monotonic() + RETRY_SECONDS
        return True
