"""Deletes what has outlived its use. Neither the audit nor a participant's proof needs any of it."""

import threading
from collections.abc import Callable, Iterator
from datetime import datetime, timedelta
from functools import partial

from sqlalchemy import Column, ColumnElement, Table, delete, select, tuple_

from twosettle.events.receipts import TAKEN, Receipt, has_taken
from twosettle.runtime.dead_letters import PLATFORM_FAULTS
from twosettle.runtime.faults import Halted, is_outage
from twosettle.runtime.halts import prune_commits
from twosettle.runtime.notices import KEPT, position_at
from twosettle.runtime.store import Store
from twosettle.runtime.tables import EXPIRING, RECEIPTS, dead_letters, notices, parts
from twosettle.runtime.transaction import Transaction

BOOKKEEPING_KEPT = timedelta(days=7)
"""For the ids of commits, and the digests of large events that were handled."""
DEAD_LETTERS_KEPT = timedelta(days=30)
_ROWS_IN_STEP = 2_000
_STEP_SECONDS, _ROUND_SECONDS = 0.1, 3600


def _delete_some(tx: Transaction, table: Table, most: int, *expired: ColumnElement[bool]) -> bool:
    """Deletes up to `most` expired rows. Returns whether there may be more."""
    keys = [tuple(row) for row in tx.rows(select(*table.primary_key).where(*expired).limit(most))]
    if keys:
        tx.write(delete(table).where(tuple_(*table.primary_key).in_(keys)))
    return len(keys) == most


def _prune_expired(column: Column[datetime], before: datetime, tx: Transaction) -> bool:
    return _delete_some(tx, column.table, _ROWS_IN_STEP, column < before)


def _prune_notices(tx: Transaction, before: datetime) -> bool:
    position = notices.c.position
    expired = select(position).where(position < position_at(before)).order_by(position)
    found = tx.rows(expired.limit(_ROWS_IN_STEP))
    # The last one stays, and shows a reader that comes back how much is gone.
    if len(found) > 1:
        tx.write(delete(notices).where(position < found[-1].position))
    return len(found) == _ROWS_IN_STEP


class Pruner:
    """`retention_days` is the operator's setting for dead letters and the receipts of refused messages."""

    def __init__(self, store: Store, retention_days: int | None = None) -> None:
        self._store, self._retention_days = store, retention_days

    def run_until(self, stop: threading.Event) -> None:
        """Prunes once an hour, in small steps, so that no writer waits for long."""
        while not stop.is_set():
            try:
                for _ in self.steps():
                    if stop.wait(_STEP_SECONDS):
                        return
            except Exception as error:
                if not is_outage(error) and not isinstance(error, Halted):
                    raise
            stop.wait(_ROUND_SECONDS)

    def steps(self) -> Iterator[None]:
        """Prunes everything that is due, and yields between transactions."""
        yield from self.bookkeeping_steps()
        now, letter = self._store.clock(), dead_letters.c
        if self._retention_days:
            before = now - timedelta(days=self._retention_days)
            expired = letter.failed_at < before
            for table in RECEIPTS:
                yield from self._prune_receipts(table, before)
        else:
            expired = (letter.failed_at < now - DEAD_LETTERS_KEPT) & letter.code.not_in(PLATFORM_FAULTS)
        yield from self._repeat(lambda tx: _delete_some(tx, dead_letters, _ROWS_IN_STEP // 10, expired))

    def bookkeeping_steps(self) -> Iterator[None]:
        """Prunes what no setting governs."""
        now = self._store.clock()
        before = now - BOOKKEEPING_KEPT
        yield from self._repeat(lambda tx: _prune_notices(tx, now - KEPT))
        yield from self._repeat(lambda tx: prune_commits(tx, before, _ROWS_IN_STEP))
        yield from self._repeat(partial(_prune_expired, parts.c.handled_at, before))
        for column, kept in EXPIRING:
            yield from self._repeat(partial(_prune_expired, column, now - kept))

    def _repeat(self, step: Callable[[Transaction], bool]) -> Iterator[None]:
        while True:
            with self._store.write() as tx:
                has_more = step(tx)
            if not has_more:
                return
            yield

    def _prune_receipts(self, table: Table, before: datetime) -> Iterator[None]:
        """Deletes the receipts of messages that changed nothing.

        A receipt with no digest answers no message. It tells of a bid that was set aside, and stays.
        """
        identity, passed = tuple_(table.c.sender, table.c.id), ("", "")
        while True:
            rest = select(table).where(identity > passed).order_by(*identity.clauses)
            page = rest.limit(_ROWS_IN_STEP).subquery()
            took_nothing = (page.c.digest != "", *(~page.c.receipt.contains(f'"{n}":') for n in TAKEN))
            with self._store.write() as tx:
                last = tx.row(
                    select(page.c.sender, page.c.id).order_by(page.c.sender.desc(), page.c.id.desc()).limit(1)
                )
                for row in tx.rows(select(page.c.receipt).where(*took_nothing)):
                    receipt = Receipt.model_validate_json(row.receipt)
                    if not has_taken(receipt.counts) and receipt.received_at < before:
                        tx.write(delete(table).filter_by(sender=receipt.sender, id=receipt.id))
            if last is None:
                return
            passed = (last.sender, last.id)
            yield
