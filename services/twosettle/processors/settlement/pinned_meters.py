"""Finds the periods that have settled on a meter. They keep it, whatever the registry says of it later."""

import json
from collections.abc import Collection
from datetime import datetime

from sqlalchemy import and_, select

from twosettle.processors.settlement import tables
from twosettle.processors.settlement.portfolios.tables import inputs, setups
from twosettle.registry.meters import Meter
from twosettle.registry.tables import auctions
from twosettle.runtime.transaction import Transaction


def _names_meter(by_owner: dict[str, list[str]], meter: Meter) -> bool:
    return any(meter.id in each for each in by_owner.values())


def last_settled_on(
    tx: Transaction, meter: Meter, markets: Collection[str], before: datetime | None = None
) -> tuple[str, datetime] | None:
    """Gives the auction and the end of the last such period in these markets, while the meter counts.

    Periods that start at or after `before` are passed over.
    """
    quoted, period, state = json.dumps(meter.id), tables.periods.c, tables.auctions.c
    # The text may hold the id as an owner's name too, so each match is then read.
    matches = tx.rows(select(setups).where(setups.c.body.contains(quoted, autoescape=True)))
    digests = [row.digest for row in matches if _names_meter(json.loads(row.body)["meters"], meter)]
    is_latest = and_(inputs.c.auction == state.auction, inputs.c.version == state.version)
    in_portfolios = select(state.auction, state.start, state.end).join(inputs, is_latest)
    in_auctions = select(period.auction, period.start, period.end, period.meters)
    in_auctions = in_auctions.where(period.meters.contains(quoted, autoescape=True))
    is_wanted = auctions.c.market.in_(markets) & ~auctions.c.cancelled
    found = [
        *tx.rows_in(
            in_portfolios.join(auctions, auctions.c.id == state.auction).where(is_wanted),
            inputs.c.pinned,
            digests,
        ),
        *(
            row
            for row in tx.rows(in_auctions.join(auctions, auctions.c.id == period.auction).where(is_wanted))
            if _names_meter(json.loads(row.meters), meter)
        ),
    ]
    ends = [
        (row.end, row.auction)
        for row in found
        if (meter.since is None or row.end > meter.since)
        and all(limit is None or row.start < limit for limit in (meter.until, before))
    ]
    return max(ends)[::-1] if ends else None
