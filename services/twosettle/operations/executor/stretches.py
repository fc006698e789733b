"""Cuts a submission into stretches of time that share no auction, so that each is rehearsed on its own.

A rehearsal holds the handlers' locks, and so must be about as short as one of their batches.
"""

from collections.abc import Iterator, Sequence
from datetime import datetime
from functools import partial

import numpy as np
from sqlalchemy import select

from twosettle.events.packing import Packed, pack
from twosettle.formats.clock import moment
from twosettle.formats.items import FileValues, Item, cut_by_time
from twosettle.operations.executor.items import Items
from twosettle.registry.auctions import runs_across
from twosettle.registry.tables import auctions
from twosettle.runtime.store import Store

AUCTIONS_IN_REHEARSAL = 100
TRADES_IN_REHEARSAL = 2_000


def _is_between_auctions(store: Store, at: int) -> bool:
    with store.read() as tx:
        return not runs_across(tx, moment(at))


def _after_enough_auctions(store: Store, start: int) -> int | None:
    later = select(auctions.c.start).where(auctions.c.start >= moment(start)).order_by(auctions.c.start)
    with store.read() as tx:
        found = tx.scalar(later.offset(AUCTIONS_IN_REHEARSAL).limit(1))
    return int(found.timestamp()) if found else None


def _stretches_of_trades(store: Store, trades: Sequence[Item]) -> Iterator[list[Item]]:
    starts, ends = (
        np.array([datetime.fromisoformat(each[side]).timestamp() for each in trades], np.int64)
        for side in ("start", "end")
    )

    def may_end(at: int) -> bool:
        return not ((starts < at) & (at < ends)).any() and _is_between_auctions(store, at)

    for start, end in cut_by_time(
        starts, TRADES_IN_REHEARSAL, may_end, partial(_after_enough_auctions, store)
    ):
        yield [trades[place] for place in np.flatnonzero((start <= starts) & (starts < end)).tolist()]


def in_rehearsals(store: Store, submitted: Items) -> Iterator[list[Packed]]:
    """Yields the messages of each rehearsal."""
    field, items = submitted.field, submitted.items
    if isinstance(items, FileValues):
        stretches = items.stretches(
            partial(_is_between_auctions, store), partial(_after_enough_auctions, store)
        )
        return (list(pack(items.field, stretch)) for stretch in stretches)
    if field == "trades" and all(each["version"] == 1 for each in items):
        return (list(pack(field, stretch)) for stretch in _stretches_of_trades(store, items))
    # Bids share their sender's credit. A corrected trade also changes the periods that it had before.
    return iter([list(pack(field, items))])
