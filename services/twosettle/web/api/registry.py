from fastapi import APIRouter

from twosettle.processors.intake.overlaps import meters_in_use
from twosettle.registry import markets, participants, scheduler
from twosettle.registry.markets import Market
from twosettle.registry.participants import Participant
from twosettle.web.access import Anyone, Member, Operator, ThePlatform, viewer
from twosettle.web.bodies import BoundedRoute

router = APIRouter(tags=["registry"], route_class=BoundedRoute)


@router.post("/participants")
def register_participant(platform: ThePlatform, key: Operator, participant: Participant) -> Participant:
    """Registering an id again replaces its details."""
    with platform.operate(key.holder, "register participant", participant) as (tx, _):
        participants.register_participant(tx, participant)
    return participant


@router.get("/participants")
def list_participants(platform: ThePlatform, key: Member) -> list[Participant]:
    with platform.store.read() as tx:
        return participants.list_participants(tx, only=viewer(key))


@router.post("/markets")
def register_market(platform: ThePlatform, key: Operator, market: Market) -> Market:
    """Registering an id again changes the terms and calendar of auctions that are not yet open."""
    with platform.operate(key.holder, "register market", market) as (tx, events):
        market = markets.register_market(tx, market)
        events += scheduler.open_due_days(tx, meters_in_use)
    return market


@router.get("/markets")
def list_markets(platform: ThePlatform, key: Anyone) -> list[Market]:
    """A feed sees only the markets whose prices it may write."""
    with platform.store.read() as tx:
        return markets.markets_seen_by(tx, key)
