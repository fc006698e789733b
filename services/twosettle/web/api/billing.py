from typing import Annotated

from fastapi import APIRouter, Query
from pydantic import Field

from twosettle.billing.overdue import Overdue, find_overdue
from twosettle.billing.parties import ISSUER, Party, change_party, find_party
from twosettle.core.model import Model
from twosettle.events.fields import Id
from twosettle.registry.calendar import Day
from twosettle.registry.participants import require_participant
from twosettle.web.access import Member, Operator, ThePlatform, own_account
from twosettle.web.bodies import BoundedRoute

router = APIRouter(prefix="/billing", tags=["statements"], route_class=BoundedRoute)


class OverdueFilter(Model):
    participant: Id | None = None
    on: Day | None = Field(None, description="The day to count ages to. By default, today.")


@router.get("/overdue")
def list_overdue(
    platform: ThePlatform, key: Member, wanted: Annotated[OverdueFilter, Query()]
) -> list[Overdue]:
    """What is outstanding on statements, by age. A participant sees its own."""
    with platform.store.read() as tx:
        return find_overdue(tx, own_account(key, wanted.participant), wanted.on)


@router.get("/issuer")
def show_issuer(platform: ThePlatform, key: Member) -> Party:
    with platform.store.read() as tx:
        return find_party(tx, ISSUER)


@router.patch("/issuer")
def change_issuer(platform: ThePlatform, key: Operator, change: Party) -> Party:
    """Changes only the fields that are given, for statements issued from now on. Null removes one."""
    with platform.operate(key.holder, "change issuer", change.model_dump(exclude_unset=True)) as (tx, _):
        return change_party(tx, ISSUER, change)


@router.get("/customers/{participant}")
def show_customer(platform: ThePlatform, key: Member, participant: Id) -> Party:
    own_account(key, participant)
    with platform.store.read() as tx:
        require_participant(tx, participant, "participant")
        return find_party(tx, participant)


@router.patch("/customers/{participant}")
def change_customer(platform: ThePlatform, key: Operator, participant: Id, change: Party) -> Party:
    """Changes only the fields that are given, for statements issued from now on. Null removes one."""
    detail = {"participant": participant, **change.model_dump(exclude_unset=True)}
    with platform.operate(key.holder, "change customer", detail) as (tx, _):
        require_participant(tx, participant, "participant")
        return change_party(tx, participant, change)
