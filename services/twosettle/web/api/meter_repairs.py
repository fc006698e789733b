from fastapi import APIRouter
from pydantic import Field

from twosettle.billing.effects import Reason
from twosettle.core.model import Model, Name
from twosettle.events.fields import Id, Instant
from twosettle.events.readings import ReadingStruck
from twosettle.registry import meters
from twosettle.registry.meter_repairs import reassignments_by_meter, record_strike
from twosettle.reports.meter_repairs import Resettled, after_reassignment, after_strike
from twosettle.reports.readings import require_reading
from twosettle.web.access import Operator, ThePlatform
from twosettle.web.bodies import BoundedRoute
from twosettle.web.repairs import DryRun, repairing

router = APIRouter(tags=["metering"], route_class=BoundedRoute)


class Reassign(Model):
    meter: Name
    participant: Id = Field(description="The right owner.")
    since: Instant = Field(description="It has the meter in the periods that start at or after this.")
    reason: Reason


class Strike(Model):
    reason: Reason


@router.post("/reassignments")
def reassign_meter(
    platform: ThePlatform, key: Operator, order: Reassign, dry_run: DryRun = False
) -> Resettled:
    """Corrects a meter's owner from a date, and settles the auctions since then again."""
    with repairing(platform, key, "reassign meter", order, dry_run) as (tx, events):
        events.append(
            meters.reassign_meter(tx, order.meter, order.participant, order.since, key.holder, order.reason)
        )
        owners = {
            order.participant,
            *(each.registered_to for each in reassignments_by_meter(tx)[order.meter]),
        }
        effect = after_reassignment(tx, owners, order.since, dry_run)
    return effect


@router.post("/readings/{reading}/strike")
def strike_reading(
    platform: ThePlatform, key: Operator, reading: Id, order: Strike, dry_run: DryRun = False
) -> Resettled:
    """Takes a reading or a price out for good. What it had replaced counts again, or the auction waits."""
    with platform.store.read() as tx:
        found = require_reading(tx, reading)
        effect = after_strike(tx, found, dry_run)
    detail = {"reading": reading, "series": found.series, "start": found.start, "reason": order.reason}
    with repairing(platform, key, "strike reading", detail, dry_run) as (tx, events):
        events.append(strike := ReadingStruck(reading=reading, series=found.series, start=found.start))
        record_strike(tx, strike, key.holder, order.reason)
    return effect
