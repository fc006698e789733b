"""Gives each exchange and its open auctions the `pricing` and `price_cap` that it must now state.

The pricing is the old default. The cap is high enough for every bid that the market has taken.
"""

import json
import math
from typing import Any

import sqlalchemy as sa
from alembic import op

revision = "0010"
down_revision = "0009"

_EXCHANGE = "random-power-exchange"
_LEAST_CAP, _GREATEST_CAP = 10_000, 10**9
_markets = sa.table("registry_markets", *map(sa.column, ("id", "mechanism", "terms")))
_auctions = sa.table("registry_auctions", *map(sa.column, ("id", "market", "terms", "closed_at")))
_bids = sa.table("intake_bids", *map(sa.column, ("auction", "body")))
_standing_bids = sa.table("intake_standing_bids", *map(sa.column, ("market", "body")))


def _highest_price(bid: dict[str, Any]) -> float:
    prices = [float(offer["price"]) for offer in bid.get("firm") or bid.get("backup") or ()]
    for block in bid.get("blocks") or ():
        prices.append(float(block["value"]) + max(float(block["shortfall_cost"]), 0))
    return max(prices, default=0)


def _cap(connection: sa.Connection, market: str) -> int:
    own_auctions = sa.select(_auctions.c.id).where(_auctions.c.market == market)
    bodies = sa.union_all(
        sa.select(_bids.c.body).where(_bids.c.auction.in_(own_auctions)),
        sa.select(_standing_bids.c.body).where(_standing_bids.c.market == market),
    )
    rows = connection.execute(bodies.execution_options(yield_per=1_000))
    highest = max((_highest_price(json.loads(body)) for (body,) in rows if body), default=0)
    return min(max(_LEAST_CAP, math.ceil(2 * highest)), _GREATEST_CAP)


def upgrade() -> None:
    connection = op.get_bind()
    for market in connection.execute(sa.select(_markets).where(_markets.c.mechanism == _EXCHANGE)).all():
        is_open = sa.and_(_auctions.c.market == market.id, _auctions.c.closed_at.is_(None))
        auctions = connection.execute(sa.select(_auctions).where(is_open)).all()
        defaults = {"pricing": "vcg", "price_cap": _cap(connection, market.id)}
        for table, row in [(_markets, market), *((_auctions, auction) for auction in auctions)]:
            terms = json.loads(row.terms)
            if missing := {name: value for name, value in defaults.items() if terms.get(name) is None}:
                stated = json.dumps(terms | missing, sort_keys=True)
                connection.execute(sa.update(table).where(table.c.id == row.id).values(terms=stated))
