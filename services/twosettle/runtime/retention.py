"""Removes what has outlived its use. Neither the audit nor a participant's proof needs any of it."""

import threading
from collections.abc import Iterator
from datetime import datetime, timedelta

from sqlalchemy import Table, delete, select, tuple_

from twosettle.events.receipts import TAKEN, Receipt, has_taken
from twosettle.runtime.faults import is_outage
from twosettle.runtime.notices import KEPT, position_at
from twosettle.runtime.store import Store
from twosettle.runtime.tables import RECEIPTS, dead_letters, notices

_AT_ONCE = 2_000
_STEP_SECONDS, _ROUND_SECONDS = 0.5, 3600


class Pruner:
    def __init__(self, store: Store, retention_days: int | None = None) -> None:
        self._store, self._retention_days = store, retention_days

    def run_until(self, stop: threading.Event) -> None:
        """A round an hour, in small steps, so that no writer waits for long."""
        while not stop.is_set():
            try:
                for _ in self.steps():
                    if stop.wait(_STEP_SECONDS):
                        return
            except Exception as error:
                if not is_outage(error):
                    raise
            stop.wait(_ROUND_SECONDS)

    def steps(self) -> Iterator[None]:
        now = self._store.clock()
        while self._prune_notices(now - KEPT):
            yield
        if self._retention_days:
            before = now - timedelta(days=self._retention_days)
            while self._prune_dead_letters(before):
                yield
            for table in RECEIPTS:
                yield from self._prune_receipts(table, before)

    def _prune_notices(self, before: datetime) -> bool:
        position = notices.c.position
        expired = select(position).where(position < position_at(before)).order_by(position).limit(_AT_ONCE)
        with self._store.write() as tx:
            found = tx.rows(expired)
            # The last stays, and shows a reader that comes back how much is gone.
            if len(found) > 1:
                tx.write(delete(notices).where(position < found[-1].position))
        return len(found) == _AT_ONCE

    def _prune_dead_letters(self, before: datetime) -> bool:
        expired = select(dead_letters.c.id).where(dead_letters.c.failed_at < before).limit(_AT_ONCE // 10)
        with self._store.write() as tx:
            if ids := [row.id for row in tx.rows(expired)]:
                tx.write(delete(dead_letters).where(dead_letters.c.id.in_(ids)))
        return bool(ids)

    def _prune_receipts(self, table: Table, before: datetime) -> Iterator[None]:
        """Those of messages that changed nothing. One with no digest tells of a bid that was set aside."""
        identity, passed = tuple_(table.c.sender, table.c.id), ("", "")
        while True:
            page = (
                select(table).where(identity > passed).order_by(*identity.clauses).limit(_AT_ONCE).subquery()
            )
            took_nothing = (page.c.digest != "", *(~page.c.receipt.contains(f'"{n}":') for n in TAKEN))
            with self._store.write() as tx:
                last = tx.row(
                    select(page.c.sender, page.c.id).order_by(page.c.sender.desc(), page.c.id.desc()).limit(1)
                )
                receipts = [
                    Receipt.model_validate_json(row.receipt)
                    for row in tx.rows(select(page.c.receipt).where(*took_nothing))
                ]
                for each in receipts:
                    if not has_taken(each.counts) and each.received_at < before:
                        tx.write(delete(table).filter_by(sender=each.sender, id=each.id))
            if last is None:
                return
            passed = (last.sender, last.id)
            yield
