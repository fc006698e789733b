from datetime import timedelta
from typing import Annotated

from fastapi import APIRouter, Query

from twosettle.errors import Refusal
from twosettle.events.fields import Id
from twosettle.registry import keys
from twosettle.registry.keys import Grant, KeyDetails, NewKey
from twosettle.web.access import Operator, Staff, ThePlatform
from twosettle.web.bodies import BoundedRoute

router = APIRouter(tags=["registry"], route_class=BoundedRoute)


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
