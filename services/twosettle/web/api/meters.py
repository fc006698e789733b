from fastapi import APIRouter

from twosettle.core.model import Name
from twosettle.processors.intake.overlaps import counted_twice
from twosettle.registry import meters
from twosettle.registry.meters import Meter, MeterDetails, OwnedMeter
from twosettle.web.access import Anyone, Operator, ThePlatform
from twosettle.web.api.registry import PerhapsWhy, Warnings, dropped, logged
from twosettle.web.bodies import BoundedRoute

router = APIRouter(tags=["registry"], route_class=BoundedRoute)


class RegisteredMeter(Meter):
    warnings: Warnings


class SetMeter(PerhapsWhy, MeterDetails):
    """What is left out stays, and null takes a detail away."""


@router.post("/meters")
def register_meter(platform: ThePlatform, key: Operator, meter: Meter) -> RegisteredMeter:
    """Registering an id again replaces its details, except whose it is, and warns of those that it drops."""
    with platform.operate(key.holder, "register meter", meter) as (tx, events):
        before = meters.find_meter(tx, meter.id)
        events.append(meters.register_meter(tx, meter))
        twice = counted_twice(tx, meter.participant)
    return RegisteredMeter(**dict(meter), warnings=[*dropped(before, meter, "meter"), *twice])


@router.patch("/meters/{meter:path}")
def change_meter(platform: ThePlatform, key: Operator, meter: Name, changes: SetMeter) -> Meter:
    """Changes only the details that are given. Settled auctions keep their meters."""
    given = changes.model_dump(include=set(MeterDetails.model_fields), exclude_unset=True)
    with platform.operate(key.holder, "set meter", logged(meter, changes)) as (tx, events):
        changed = meters.require_meter(tx, meter).model_copy(update=given)
        events.append(meters.register_meter(tx, changed))
    return changed


@router.get("/meters")
def list_meters(platform: ThePlatform, key: Anyone) -> list[OwnedMeter]:
    """A participant sees those that it has or once had."""
    with platform.store.read() as tx:
        found = meters.list_meters(tx, [key.holder] if key.role == "participant" else None)
    return [meter for meter in found if key.role not in ("feed", "forecaster") or meter.id in key.meters]
