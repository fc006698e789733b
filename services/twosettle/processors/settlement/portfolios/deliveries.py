"""Finds what the platform's own auctions delivered, which a portfolio counts as sold and bought."""

from collections.abc import Collection, Mapping
from datetime import datetime
from typing import NamedTuple

from sqlalchemy import select

from twosettle import mechanisms
from twosettle.core.money import text_micros
from twosettle.errors import Refusal
from twosettle.events.auctions import AuctionCleared, AuctionSettled
from twosettle.processors.settlement import tables
from twosettle.processors.settlement.payments import Plan
from twosettle.registry.auctions import Auction
from twosettle.registry.portfolios import periods_between
from twosettle.registry.tables import markets
from twosettle.runtime.transaction import Transaction


class AuctionDelivery(NamedTuple):
    auction: Auction
    state: str
    """not cleared, waiting, provisional or settled."""
    sold_wh: Mapping[str, int]
    """By participant, and negative for a buyer. While the auction waits, it is as awarded."""
    meters: Mapping[str, Collection[str]]
    """By participant, the meters on which the auction settled."""


def _delivers(mechanism: str) -> bool:
    try:
        return mechanisms.find(mechanism).delivers_energy
    except Refusal:
        # A plug-in that is no longer installed must not stop a portfolio.
        return False


def _in_wh(amounts: Mapping[str, str]) -> dict[str, int]:
    return {name: text_micros(mwh) for name, mwh in amounts.items()}


def _delivery(tx: Transaction, auction: Auction, state: str, version: int) -> AuctionDelivery:
    stored = select(tables.plans.c.event).where(tables.plans.c.auction == auction.id)
    cleared = AuctionCleared.model_validate_json(tx.scalar(stored))
    plan = Plan(tx, cleared)
    if state == "waiting":
        awarded_wh = plan.mechanism.sold_wh(plan.notes, _in_wh(cleared.awards))
        return AuctionDelivery(auction, state, awarded_wh, {})
    stored = select(tables.versions.c.event).filter_by(auction=auction.id, version=version)
    settled = AuctionSettled.model_validate_json(tx.scalar(stored))
    sold_wh = plan.mechanism.sold_wh(plan.notes, _in_wh(settled.delivered_mwh))
    return AuctionDelivery(auction, state, sold_wh, settled.meters)


def find_deliveries(tx: Transaction, start: datetime, end: datetime) -> list[AuctionDelivery]:
    """Lists the auctions that deliver energy in a stretch of time, apart from those that are void."""
    auctions = [
        auction
        for market, mechanism in tx.rows(select(markets.c.id, markets.c.mechanism).order_by(markets.c.id))
        if _delivers(mechanism)
        for auction in periods_between(tx, market, start, end)
    ]
    rows = tx.rows_in(select(tables.auctions), tables.auctions.c.auction, (each.id for each in auctions))
    progress = {row.auction: row for row in rows}
    found = []
    for auction in tx.keeping_locks(auctions):
        if (row := progress.get(auction.id)) is None:
            found.append(AuctionDelivery(auction, "not cleared", {}, {}))
        elif row.state != "void":
            found.append(_delivery(tx, auction, row.state, row.version))
    return found
