"""Numbers the revisions of bids and forecasts that come with none."""

import json
from collections.abc import Sequence
from typing import Any, Literal

from sqlalchemy import select

from twosettle.processors.intake import tables
from twosettle.runtime.transaction import Transaction

# Intake adds these from the sender's registration.
_REGISTERED = {"participant", "capacity_mwh", "node"}


def revised(
    tx: Transaction, participant: str, kind: Literal["bid", "forecast"], items: Sequence[dict[str, Any]]
) -> list[dict[str, Any]]:
    """Each replaces what stands. One that says the same keeps its revision, and so changes nothing."""
    table = tables.bids if kind == "bid" else tables.forecasts
    query = select(table.c.auction, table.c.participant, table.c.revision, table.c.body)
    wanted = list({(item["auction"], participant) for item in items})
    rows = tx.rows_by_pair(query, table.c.auction, table.c.participant, wanted)
    standing = {row.auction: row for row in sorted(rows, key=lambda row: row.revision)}

    def revision(item: dict[str, Any]) -> int:
        if (row := standing.get(item["auction"])) is None:
            return 1
        body = json.loads(row.body or "{}")
        sent = {name: value for name, value in body.items() if name in item[kind] or name not in _REGISTERED}
        return int(row.revision + (sent != item[kind]))

    return [item | {"revision": revision(item)} for item in items]
