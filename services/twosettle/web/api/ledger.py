from typing import Annotated

from fastapi import APIRouter, Query
from pydantic import Field

from twosettle.billing import adjustments, cash
from twosettle.billing.adjustments import Adjust, Reverse
from twosettle.billing.cash import AttachCash, RecordCash
from twosettle.billing.effects import Effect
from twosettle.billing.orders import changes_of
from twosettle.billing.surplus import Surplus, SurplusFilter, find_surplus
from twosettle.core.model import Model
from twosettle.events.fields import Instant, LongId
from twosettle.processors.ledger.balances import Balance, TrialBalance, find_balances, trial_balance
from twosettle.processors.ledger.entries import EntryFilter, EntryPage, find_entries
from twosettle.web.access import Member, Operator, Staff, ThePlatform, own_account
from twosettle.web.bodies import BoundedRoute
from twosettle.web.repairs import DryRun, repairing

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


@router.get("/surplus")
def list_surplus(
    platform: ThePlatform, key: Staff, wanted: Annotated[SurplusFilter, Query()]
) -> list[Surplus]:
    """The auctioneer's surplus or deficit, for each month or each auction."""
    with platform.store.read() as tx:
        return find_surplus(tx, wanted)


@router.post("/cash", status_code=202)
def record_cash(platform: ThePlatform, key: Operator, order: RecordCash) -> RecordCash:
    """Cash received from a participant or paid to one. The ledger posts it in a moment."""
    with platform.operate(key.holder, "record cash", order) as (tx, events):
        events.append(cash.record_cash(tx, order))
    return order


@router.post("/attachments")
def attach_cash(platform: ThePlatform, key: Operator, order: AttachCash) -> AttachCash:
    """Counts a cash payment against a statement, in place of any other. No balance changes."""
    with platform.operate(key.holder, "attach cash", order) as (tx, _):
        cash.attach_cash(tx, order)
    return order


@router.post("/adjustments")
def adjust(platform: ThePlatform, key: Operator, order: Adjust, dry_run: DryRun = False) -> Effect:
    """Moves an amount from one account to another. It goes on the next statement of each."""
    with repairing(platform, key, "adjust ledger", order, dry_run) as (tx, events):
        events += (transfers := adjustments.adjust(tx, order))
        changes = changes_of(tx, transfers)
    return Effect(dry_run=dry_run, changes=changes)


@router.post("/reversals")
def reverse(platform: ThePlatform, key: Operator, order: Reverse, dry_run: DryRun = False) -> Effect:
    """Undoes a cash payment or an adjustment, with an entry that points to it."""
    with repairing(platform, key, "reverse entry", order, dry_run) as (tx, events):
        events += (transfers := adjustments.reverse(tx, order))
        changes = changes_of(tx, transfers)
    return Effect(dry_run=dry_run, changes=changes)
