from typing import Annotated

from fastapi import APIRouter, Query
from pydantic import Field

from twosettle.billing import cash
from twosettle.billing.cash import RecordCash
from twosettle.billing.queries import check_cash
from twosettle.core.model import Model
from twosettle.events.fields import Instant, LongId
from twosettle.processors.ledger.balances import Balance, TrialBalance, find_balances, trial_balance
from twosettle.processors.ledger.entries import EntryFilter, EntryPage, find_entries
from twosettle.web.access import Member, Operator, Staff, ThePlatform, own_account
from twosettle.web.bodies import BoundedRoute

router = APIRouter(prefix="/ledger", tags=["ledger"], route_class=BoundedRoute)


class AsOf(Model):
    as_of: Instant | None = Field(None, description="The ledger as it stood at this moment.")


class BalanceFilter(AsOf):
    participant: LongId | None = None


@router.get("/balances")
def list_balances(
    platform: ThePlatform, key: Member, wanted: Annotated[BalanceFilter, Query()]
) -> list[Balance]:
    with platform.store.read() as tx:
        return find_balances(tx, own_account(key, wanted.participant), wanted.as_of)


@router.get("/entries")
def list_entries(platform: ThePlatform, key: Member, wanted: Annotated[EntryFilter, Query()]) -> EntryPage:
    with platform.store.read() as tx:
        return find_entries(
            tx, wanted.model_copy(update={"participant": own_account(key, wanted.participant)})
        )


@router.get("/trial-balance")
def show_trial_balance(
    platform: ThePlatform, key: Staff, wanted: Annotated[AsOf, Query()]
) -> list[TrialBalance]:
    with platform.store.read() as tx:
        return trial_balance(tx, wanted.as_of)


@router.post("/cash", status_code=202)
def record_cash(platform: ThePlatform, key: Operator, order: RecordCash) -> RecordCash:
    """Cash received from a participant or paid to one. The ledger posts it in a moment."""
    with platform.operate(key.holder, "record cash", order) as (tx, events):
        check_cash(tx, order)
        events.append(cash.record_cash(tx, order))
    return order
