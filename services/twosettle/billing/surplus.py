"""What the other side of a market's auctions is left with, from the ledger, and what fees made up of it."""

from collections import Counter, defaultdict
from datetime import datetime
from typing import Literal
from zoneinfo import ZoneInfo

from pydantic import Field
from sqlalchemy import case, func, select

from twosettle.billing.unbilled import SPLIT
from twosettle.core.model import Model
from twosettle.core.money import micros_text, text_micros
from twosettle.events.fields import Id, Window
from twosettle.events.ledger import FEE_PARTS
from twosettle.processors.clearing.queries import Result, awards
from twosettle.processors.ledger.queries import entries
from twosettle.registry.markets import list_markets, require_market
from twosettle.registry.tables import auctions
from twosettle.runtime.transaction import Transaction, chunks


class SurplusFilter(Window):
    market: Id | None = None
    by: Literal["month", "auction"] = Field("month", description="Months are those of the market's calendar.")


class Surplus(Model):
    """From the auctioneer's side: negative is a deficit."""

    market: str
    auctioneer: str
    currency: str
    month: str
    auction: str | None
    auctions: int = Field(description="How many have an award.")
    awarded_mwh: str = Field(description="To all bidders together: what a fee per MWh is charged on.")
    day_ahead: str
    real_time: str
    surplus: str = Field(description="day_ahead + real_time.")
    fees: str
    after_fees: str


def _totals(tx: Transaction, ids: list[str]) -> dict[str, Counter[str]]:
    entry = entries.c
    gain = case((entry.debit == entry.participant, 1), else_=-1)
    sums = (func.sum(gain * (entry.amount // SPLIT)), func.sum(gain * (entry.amount % SPLIT)))
    query = select(entry.source, entry.part, *sums).group_by(entry.source, entry.part)
    found: dict[str, Counter[str]] = defaultdict(Counter)
    for source, part, high, low in tx.rows_in(query, entry.source, ids):
        found[source][part] = int(high) * SPLIT + int(low)
    for auction, result in tx.rows_in(select(awards.c.auction, awards.c.result), awards.c.auction, ids):
        if result:
            awarded = Result.model_validate_json(result).awards.values()
            found[auction].update(auctions=1, wh=sum(abs(text_micros(each)) for each in awarded))
    return found


def last_awarded(tx: Transaction, market: str, before: datetime | None) -> datetime | None:
    """Returns the start of the market's latest auction that has an award."""
    column = auctions.c
    query = select(column.start).join(awards, awards.c.auction == column.id).where(column.market == market)
    query = query.where(column.start < before) if before else query
    start: datetime | None = tx.scalar(query.order_by(column.start.desc()).limit(1))
    return start


def find_surplus(tx: Transaction, wanted: SurplusFilter) -> list[Surplus]:
    column = auctions.c
    query = select(column.id, column.auctioneer, column.start).join(awards, awards.c.auction == column.id)
    query = query.where(*wanted.conditions(column.start))
    found = []
    for market in [require_market(tx, wanted.market)] if wanted.market else list_markets(tx):
        zone = ZoneInfo(market.calendar.timezone if market.calendar else "UTC")
        groups: dict[tuple[str, str, str | None], Counter[str]] = defaultdict(Counter)
        for rows in chunks(
            tx.rows(query.where(column.market == market.id).order_by(column.start, column.id)), 50
        ):
            totals = _totals(tx, [row.id for row in rows])
            for row in rows:
                month = f"{row.start.astimezone(zone):%Y-%m}"
                groups[row.auctioneer, month, row.id if wanted.by == "auction" else None].update(
                    totals[row.id]
                )
        for (auctioneer, month, auction), total in groups.items():
            day_ahead, real_time = total["day_ahead"], total["real_time"]
            fees = sum(total[part] for part in FEE_PARTS)
            found.append(
                Surplus(
                    market=market.id,
                    auctioneer=auctioneer,
                    currency=market.currency,
                    month=month,
                    auction=auction,
                    auctions=total["auctions"],
                    awarded_mwh=micros_text(total["wh"]),
                    day_ahead=micros_text(day_ahead),
                    real_time=micros_text(real_time),
                    surplus=micros_text(day_ahead + real_time),
                    fees=micros_text(fees),
                    after_fees=micros_text(day_ahead + real_time + fees),
                )
            )
    return found
