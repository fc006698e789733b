from datetime import timedelta
from typing import Annotated

from fastapi import APIRouter, Query

from twosettle.errors import Refusal
from twosettle.events.fields import Id
from twosettle.registry import keys, markets, meters, participants, scheduler
from twosettle.registry.keys import Grant, KeyDetails, NewKey
from twosettle.registry.markets import Market
from twosettle.registry.meters import Meter
from twosettle.registry.participants import Participant
from twosettle.web.access import Anyone, Member, Operator, Staff, ThePlatform, viewer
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


@router.post("/meters")
def register_meter(platform: ThePlatform, key: Operator, meter: Meter) -> Meter:
    """Registering an id again replaces its details, except whose it is."""
    with platform.operate(key.holder, "register meter", meter) as (tx, events):
        events.append(meters.register_meter(tx, meter))
    return meter


@router.get("/meters")
def list_meters(platform: ThePlatform, key: Anyone) -> list[Meter]:
    with platform.store.read() as tx:
        found = meters.list_meters(tx, [key.holder] if key.role == "participant" else None)
    return [meter for meter in found if key.role != "feed" or meter.id in key.meters]


@router.post("/markets")
def register_market(platform: ThePlatform, key: Operator, market: Market) -> Market:
    """Registering an id again changes the terms and calendar of auctions that are not yet open."""
    with platform.operate(key.holder, "register market", market) as (tx, events):
        markets.register_market(tx, market)
        events += scheduler.open_due_days(tx)
    return market


@router.get("/markets")
def list_markets(platform: ThePlatform, key: Anyone) -> list[Market]:
    """A feed sees only the markets whose prices it may write."""
    with platform.store.read() as tx:
        return markets.markets_seen_by(tx, key)


@router.post("/keys")
def issue_key(platform: ThePlatform, key: Operator, grant: Grant) -> NewKey:
    """The token and the secret are shown only in this answer."""
    with platform.operate(key.holder, "issue key", grant) as (tx, _):
        return keys.issue_key(tx, grant)


@router.get("/keys")
def list_keys(platform: ThePlatform, key: Staff) -> list[KeyDetails]:
    with platform.store.read() as tx:
        return keys.list_keys(tx)


@router.post("/keys/{key_id}/rotation")
def rotate_key(
    platform: ThePlatform,
    key: Operator,
    key_id: Id,
    overlap_seconds: Annotated[int, Query(ge=0, le=90 * 86_400)] = 3_600,
) -> NewKey:
    """A new key with the same rights. The old one stands for `overlap_seconds` more."""
    detail = {"key": key_id, "overlap_seconds": overlap_seconds}
    with platform.operate(key.holder, "rotate key", detail) as (tx, _):
        old = keys.find_key(tx, key_id)
        if not old.stands_at(tx.now()):
            raise Refusal("conflict", f"the key {key_id} is revoked: issue a new one")
        keys.revoke_key(tx, key_id, tx.now() + timedelta(seconds=overlap_seconds))
        grant = Grant(
            holder=old.holder, role=old.role, meters=sorted(old.meters), markets=sorted(old.markets)
        )
        return keys.issue_key(tx, grant)


@router.delete("/keys/{key_id}", status_code=204)
def revoke_key(platform: ThePlatform, key: Operator, key_id: Id) -> None:
    with platform.operate(key.holder, "revoke key", {"key": key_id}) as (tx, _):
        keys.revoke_key(tx, key_id, tx.now())
