from typing import Annotated, Any

from fastapi import APIRouter, Query
from pydantic import Field

from twosettle.core.limits import MAX_ITEMS_IN_MESSAGE
from twosettle.core.model import Model
from twosettle.errors import Refusal
from twosettle.events.fields import Id, LongId
from twosettle.processors.intake.overlaps import meters_in_use
from twosettle.registry import auctions, opening
from twosettle.registry.markets import require_market
from twosettle.registry.opening import OpenAuction
from twosettle.reports.auction import AuctionDetail, StoredBid, auction_detail, stored_bids
from twosettle.reports.auctions import AuctionFilter, AuctionPage
from twosettle.reports.auctions import list_auctions as find_auctions
from twosettle.web.access import Member, Operator, ThePlatform, viewer
from twosettle.web.bodies import BoundedRoute

router = APIRouter(tags=["auctions"], route_class=BoundedRoute)


class OpenAuctions(Model):
    market: Id
    auctions: list[OpenAuction] = Field(min_length=1, max_length=MAX_ITEMS_IN_MESSAGE)


class AuctionIds(Model):
    auctions: list[LongId] = Field(min_length=1, max_length=MAX_ITEMS_IN_MESSAGE)


@router.post("/auctions")
def open_auctions(platform: ThePlatform, key: Operator, order: OpenAuctions) -> AuctionIds:
    """All open, or none. Opening the same auction again changes nothing."""
    with platform.operate(key.holder, "open auctions", order) as (tx, events):
        events += opening.open_auctions(tx, require_market(tx, order.market), order.auctions, meters_in_use)
    return AuctionIds(auctions=[auctions.auction_id(order.market, each.start) for each in order.auctions])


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
    platform: ThePlatform, key: Member, wanted: Annotated[AuctionFilter, Query()]
) -> AuctionPage:
    with platform.store.read() as tx:
        return find_auctions(tx, wanted)


@router.get("/auctions/{auction}")
def show_auction(platform: ThePlatform, key: Member, auction: LongId) -> AuctionDetail:
    """The terms and the forecast, then the awards and both payments. A participant sees its own."""
    with platform.store.read() as tx:
        return auction_detail(tx, auction, viewer(key))


@router.get("/auctions/{auction}/bids")
def list_bids(platform: ThePlatform, key: Member, auction: LongId) -> list[StoredBid]:
    """Every revision of a participant's own bid; for staff, of all bids, once the book is sealed."""
    with platform.store.read() as tx:
        return stored_bids(tx, auction, viewer(key))
