"""Each participant's standing bid or forecast in an auction: the highest revision."""

import json
from collections.abc import Sequence
from typing import Any

from sqlalchemy import select

from twosettle.errors import Refusal
from twosettle.processors.intake.checks import Checked
from twosettle.processors.intake.tables import bids, forecasts, unfinished
from twosettle.registry.messages import Message
from twosettle.runtime.transaction import Transaction


def _same(first: str | None, second: str | None) -> bool:
    return first == second or json.loads(first or "null") == json.loads(second or "null")


class Revisions:
    def __init__(self, tx: Transaction, items: Sequence[Checked]) -> None:
        self._tx = tx
        self._standing: dict[tuple[str, str, bool], tuple[int, str | None]] = {}
        for table, is_forecast in ((bids, False), (forecasts, True)):
            wanted = [
                (item.auction.id, item.participant.id) for item in items if item.is_forecast == is_forecast
            ]
            query = select(table.c.auction, table.c.participant, table.c.revision, table.c.body)
            found = tx.rows_by_pair(query, table.c.auction, table.c.participant, wanted)
            for auction, participant, revision, body in sorted(found, key=lambda row: row.revision):
                self._standing[auction, participant, is_forecast] = (revision, body)
        self._bids: list[tuple[Any, ...]] = []
        self._forecasts: list[tuple[Any, ...]] = []
        self._currencies: dict[str, str] = {}

    def is_new(self, item: Checked) -> bool:
        """False for the standing revision sent again. Raises for one that cannot replace it."""
        revision, body = self._standing.get(
            (item.auction.id, item.participant.id, item.is_forecast), (0, None)
        )
        if item.revision < revision:
            raise Refusal("stale_revision", f"revision {revision} already stands", "revision")
        if item.revision == revision and not _same(body, item.body):
            reason = (
                f"revision {revision} stands with other content: send revision {revision + 1} to replace it"
            )
            raise Refusal("revision_conflict", reason, "revision")
        return item.revision > revision

    def add(self, item: Checked, message: Message) -> None:
        auction, participant = item.auction.id, item.participant.id
        self._standing[auction, participant, item.is_forecast] = (item.revision, item.body)
        head, tail = (
            (auction, participant, item.revision, item.body),
            (message.id, message.record.appended_at),
        )
        if item.is_forecast:
            self._forecasts.append((*head, *tail))
        else:
            self._bids.append((*head, item.worst_payment, *tail))
            self._currencies[auction] = item.auction.currency

    def save(self) -> None:
        self._tx.append(bids, self._bids)
        self._tx.append(forecasts, self._forecasts)
        # Sorted, so that two workers that add the same rows wait for each other in one direction.
        rows = [{"auction": auction, "currency": code} for auction, code in sorted(self._currencies.items())]
        self._tx.upsert(unfinished, rows, keep_first=True)
