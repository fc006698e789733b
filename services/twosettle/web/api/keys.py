from datetime import timedelta
from typing import Annotated

from fastapi import APIRouter, Query

from twosettle.core.model import Model
from twosettle.events.fields import Id
from twosettle.registry import key_rotation, keys
from twosettle.registry.keys import Grant, KeyDetails, NewKey, PublicKeyText
from twosettle.web.access import Anyone, Operator, ThePlatform, viewer
from twosettle.web.bodies import BoundedRoute

router = APIRouter(tags=["registry"], route_class=BoundedRoute)


class Rotation(Model):
    public_key: PublicKeyText = None


@router.post("/keys")
def issue_key(platform: ThePlatform, key: Operator, grant: Grant) -> NewKey:
    """The token and the secret are shown only in this answer."""
    with platform.operate(key.holder, "issue key", grant) as (tx, _):
        return keys.issue_key(tx, grant, key.holder)


@router.get("/keys")
def list_keys(platform: ThePlatform, key: Anyone) -> list[KeyDetails]:
    """Operators and auditors see all. Anyone else sees every key that was issued in its name."""
    with platform.store.read() as tx:
        return keys.list_keys(tx, viewer(key))


@router.post("/keys/{key_id}/rotation")
def rotate_key(
    platform: ThePlatform,
    key: Anyone,
    key_id: Id,
    overlap_seconds: Annotated[int, Query(ge=0, le=90 * 86_400)] = 3_600,
    order: Rotation | None = None,
) -> NewKey:
    """For an operator or the holder: a new key with the same rights. The old stands for the overlap."""
    detail = {"key": key_id, "overlap_seconds": overlap_seconds}
    with platform.operate(key.holder, "rotate key", detail) as (tx, _):
        overlap = timedelta(seconds=overlap_seconds)
        return key_rotation.rotate_key(tx, key_id, key, overlap, order.public_key if order else None)


@router.delete("/keys/{key_id}", status_code=204)
def revoke_key(platform: ThePlatform, key: Anyone, key_id: Id) -> None:
    """For an operator, or the key's holder."""
    with platform.store.read() as tx:
        # A holder that repeats this must not fill the log, or hold the registry's lock.
        if not key_rotation.key_in_reach(tx, key_id, key).stands_at(tx.now()):
            return
    with platform.operate(key.holder, "revoke key", {"key": key_id}) as (tx, _):
        keys.revoke_key(tx, key_id, tx.now())
