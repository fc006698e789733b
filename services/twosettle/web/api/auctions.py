from collections.abc import Iterator
from typing import Annotated, Any

from fastapi import APIRouter, Depends, Query
from pydantic import Field
from sqlalchemy import select

from twosettle.core.limits import MAX_ITEMS_IN_MESSAGE
from twosettle.core.model import Model
from twosettle.errors import Refusal
from twosettle.events.fields import Id, LongId
from twosettle.processors.clearing.tables import awards
from twosettle.processors.intake.overlaps import meters_in_use
from twosettle.registry import auctions, opening
from twosettle.registry.days import OpenAuction
from twosettle.registry.keys import Key
from twosettle.registry.markets import require_market
from twosettle.reports.auction import AuctionDetail, StoredBid, auction_detail, stored_bids
from twosettle.reports.auctions import AuctionFilter, AuctionPage
from twosettle.reports.auctions import list_auctions as find_auctions
from twosettle.runtime.transaction import Transaction
from twosettle.web.access import Anyone, Member, Operator, ThePlatform, require_role, viewer
from twosettle.web.bodies import BoundedRoute

router = APIRouter(tags=["auctions"], route_class=BoundedRoute)


def _may_watch(key: Anyone) -> Key:
    return require_role(key, "operator", "auditor", "participant", "forecaster")


Watcher = Annotated[Key, Depends(_may_watch)]


class OpenAuctions(Model):
    market: Id
    auctions: list[OpenAuction] = Field(min_length=1, max_length=MAX_ITEMS_IN_MESSAGE)


class AuctionIds(Model):
    auctions: list[LongId] = Field(min_length=1, max_length=MAX_ITEMS_IN_MESSAGE)


class OpenedAuctions(AuctionIds):
    warnings: list[str] = Field(
        default_factory=list, exclude_if=lambda each: not each, description="Of those that take no bids."
    )


def _not_open(tx: Transaction, ids: list[str]) -> Iterator[str]:
    voided = select(awards.c.auction, awards.c.void_reason).where(awards.c.void_code.is_not(None))
    reasons = {row.auction: row.void_reason for row in tx.rows_in(voided, awards.c.auction, ids)}
    for name, auction in sorted(auctions.find_auctions(tx, ids).items()):
        if auction.cancelled or name in reasons:
            cause = "it was cancelled" if auction.cancelled else reasons[name]
            yield f"{name} did not open: it is already void ({cause}). `twosettle auction rerun` revives it"
        elif auction.closed_at:
            yield f"{name} did not open again: its gate has already closed"
        elif auction.gate and auction.gate <= tx.now():
            yield f"{name} takes no bids: its gate has already passed"


@router.post("/auctions")
def open_auctions(platform: ThePlatform, key: Operator, order: OpenAuctions) -> OpenedAuctions:
    """All open, or none. Opening the same auction again changes nothing."""
    ids = [auctions.auction_id(order.market, each.start) for each in order.auctions]
    with platform.operate(key.holder, "open auctions", order) as (tx, events):
        events += opening.open_auctions(tx, require_market(tx, order.market), order.auctions, meters_in_use)
        return OpenedAuctions(auctions=ids, warnings=list(_not_open(tx, ids)))


@router.post("/gates")
def close_gates(platform: ThePlatform, key: Operator, order: AuctionIds) -> AuctionIds:
    """Closes these auctions now. Every bid that the broker already has is in the book."""
    partitions = platform.transport.partitions("bids")
    with platform.operate(key.holder, "close gates", order) as (tx, events):
        if unknown := set(order.auctions) - auctions.find_auctions(tx, order.auctions).keys():
            raise Refusal("not_found", f"there is no auction {min(unknown)}", "auctions")
        events += auctions.close_gates(tx, order.auctions, partitions)
    return order


@router.put("/auctions/{auction}/hidden-terms", status_code=204)
def set_hidden_terms(platform: ThePlatform, key: Operator, auction: LongId, terms: dict[str, Any]) -> None:
    """Terms that nobody can read until the gate, such as a worth curve and its salt."""
    with platform.operate(key.holder, "set hidden terms", {"auction": auction}) as (tx, _):
        auctions.set_hidden_terms(tx, auction, terms)


@router.get("/auctions")
def list_auctions(
    platform: ThePlatform, key: Watcher, wanted: Annotated[AuctionFilter, Query()]
) -> AuctionPage:
    with platform.store.read() as tx:
        return find_auctions(tx, wanted)


@router.get("/auctions/{auction}")
def show_auction(platform: ThePlatform, key: Watcher, auction: LongId) -> AuctionDetail:
    """The terms and the forecast, then the awards and both payments. A participant sees its own."""
    with platform.store.read() as tx:
        return auction_detail(tx, auction, viewer(key))


@router.get("/auctions/{auction}/bids")
def list_bids(platform: ThePlatform, key: Member, auction: LongId) -> list[StoredBid]:
    """Every revision of a participant's own bid; for staff, of all bids, once the book is sealed."""
    with platform.store.read() as tx:
        return stored_bids(tx, auction, viewer(key))
