"""Registering and changing meters, and correcting their owners."""

from pydantic import Field

from twosettle.core.model import Model, Name
from twosettle.core.phrases import moment
from twosettle.events.fields import Id, Instant
from twosettle.operations.double_sales import check_sold_once
from twosettle.operations.executor.definitions import Nothing, Route, operation, query
from twosettle.operations.executor.outcome import Effect
from twosettle.operations.executor.work import Work
from twosettle.operations.registering import (
    PerhapsWhy,
    Registering,
    Warnings,
    Why,
    note_change,
    refuse_dropped_details,
)
from twosettle.operations.roles import ANYONE, MEMBERS, OPERATORS
from twosettle.registry import meters
from twosettle.registry.keys import Key
from twosettle.registry.meters import Meter, MeterDetails, OwnedMeter, reassignments_by_meter, require_meter
from twosettle.runtime.transaction import Transaction
from twosettle.views.days import common_zone


class WhichMeter(Model):
    meter: Name


class RegisterMeter(Registering, Meter):
    pass


class RegisteredMeter(Meter):
    warnings: Warnings


class SetMeter(PerhapsWhy, MeterDetails, WhichMeter):
    """What is left out stays, and null takes a detail away."""


class Reassign(Why, WhichMeter):
    participant: Id = Field(description="The right owner.")
    since: Instant = Field(description="It has the meter in the periods that start at or after this.")


def save_meter(work: Work, meter: Meter) -> Meter:
    """Registers or replaces a meter, and notes what differs. Auctions that waited for it may then settle."""
    before = meters.find_meter(work.tx, meter.id)
    work.events.append(meters.register_meter(work.tx, meter))
    check_sold_once(work.tx, meter.id)
    after = require_meter(work.tx, meter.id)
    note_change(work, "meter", meter.id, before, after)
    return after


@operation("register meter", OPERATORS, Route("POST", "/meters", in_query=("only_new",)))
def register_meter(work: Work, order: RegisterMeter) -> RegisteredMeter:
    """Registering an id again keeps its owner and direction. It is refused if it drops another detail."""
    before = meters.find_meter(work.tx, order.id)
    order.check_is_new(before, "meter")
    # Dropping a direction unasked would count imports as output.
    direction = order.direction or (before.direction if before else None)
    after = save_meter(work, order.model_copy(update={"direction": direction}))
    refuse_dropped_details(work, "meter", order)
    work.foresee()
    return RegisteredMeter(**dict(after), warnings=work.warnings)


@operation("set meter", OPERATORS, Route("PATCH", "/meters/{meter:path}"))
def change_meter(work: Work, order: SetMeter) -> Meter:
    """Changes only the details that are given. Settled auctions keep their meters."""
    given = order.model_dump(include=set(MeterDetails.model_fields), exclude_unset=True)
    after = save_meter(work, require_meter(work.tx, order.meter).model_copy(update=given))
    work.foresee()
    return after


@operation("reassign meter", OPERATORS, Route("POST", "/reassignments"))
def reassign_meter(work: Work, order: Reassign) -> Effect:
    """Corrects a meter's owner from a date, and settles the auctions since then again."""
    tx, since = work.tx, moment(order.since, common_zone(work.tx))
    registered_to = require_meter(tx, order.meter).participant
    before = next(each for each in meters.list_meters(tx, [registered_to]) if each.id == order.meter)
    owners = [each.participant for each in before.former_owners if each.until > order.since]
    losing = sorted({*owners, registered_to} - {order.participant})
    earlier = reassignments_by_meter(tx).get(order.meter, [])[-1:]
    is_repeat = [(each.participant, each.since, each.reason) for each in earlier] == [
        (order.participant, order.since, order.reason)
    ]
    work.events.append(
        meters.reassign_meter(tx, order.meter, order.participant, order.since, work.key.holder, order.reason)
    )
    check_sold_once(tx, order.meter, order.since)
    work.foresee()
    if is_repeat and not work.effect().changes:
        work.passed_over.append(f"the meter {order.meter} was given to {order.participant} so before")
    elif losing:
        owner = f"from {' and '.join(losing)} to {order.participant}"
        work.steps.append(f"move the meter {order.meter} {owner}, as of {since}")
    else:
        work.steps.append(f"count the meter {order.meter} by its present details, as of {since}")
    return work.effect()


@query(ANYONE, "/meters")
def list_meters(tx: Transaction, key: Key, _: Nothing) -> list[OwnedMeter]:
    """A participant sees those that it has or once had."""
    found = meters.list_meters(tx, [key.holder] if key.role == "participant" else None)
    return [meter for meter in found if key.role in MEMBERS or meter.id in key.meters]
