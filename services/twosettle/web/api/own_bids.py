from typing import Annotated

from fastapi import APIRouter, Query

from twosettle.events.fields import Id
from twosettle.reports.own_bids import OwnRevision, RevisionFilter, StandingBid, own_revisions, standing_bids
from twosettle.web.access import Bidder, ThePlatform

router = APIRouter(tags=["bids and readings"])


@router.get("/revisions")
def list_revisions(
    platform: ThePlatform, key: Bidder, wanted: Annotated[RevisionFilter, Query()]
) -> list[OwnRevision]:
    """The caller's bid and highest revisions in each of many auctions, so that it can amend them."""
    with platform.store.read() as tx:
        return own_revisions(tx, key.holder, wanted)


@router.get("/standing-bids")
def list_standing_bids(platform: ThePlatform, key: Bidder, market: Id | None = None) -> list[StandingBid]:
    """The caller's own. They are placed and withdrawn as `standing_bids` in a message to /v1/bids."""
    with platform.store.read() as tx:
        return standing_bids(tx, key.holder, market)
