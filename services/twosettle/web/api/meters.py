from fastapi import APIRouter

from twosettle.core.model import Name
from twosettle.registry import meters
from twosettle.registry.meters import Meter, MeterDetails, OwnedMeter
from twosettle.web.access import Anyone, Operator, ThePlatform
from twosettle.web.bodies import BoundedRoute

router = APIRouter(tags=["registry"], route_class=BoundedRoute)


@router.post("/meters")
def register_meter(platform: ThePlatform, key: Operator, meter: Meter) -> Meter:
    """Registering an id again replaces its details, except whose it is."""
    with platform.operate(key.holder, "register meter", meter) as (tx, events):
        events.append(meters.register_meter(tx, meter))
    return meter


@router.patch("/meters/{meter:path}")
def change_meter(platform: ThePlatform, key: Operator, meter: Name, changes: MeterDetails) -> Meter:
    """Changes only the fields given; null takes one away. Settled auctions keep their meters."""
    given = changes.model_dump(include=set(MeterDetails.model_fields), exclude_unset=True)
    detail = {"meter": meter, **given, "unset": [name for name, value in given.items() if value is None]}
    with platform.operate(key.holder, "change meter", detail) as (tx, events):
        changed = meters.require_meter(tx, meter).model_copy(update=given)
        events.append(meters.register_meter(tx, changed))
    return changed


@router.get("/meters")
def list_meters(platform: ThePlatform, key: Anyone, id: Name | None = None) -> list[OwnedMeter]:
    """A participant sees those that it has or once had."""
    with platform.store.read() as tx:
        found = meters.list_meters(tx, [key.holder] if key.role == "participant" else None)
    found = [meter for meter in found if id in (None, meter.id)]
    return [meter for meter in found if key.role not in ("feed", "forecaster") or meter.id in key.meters]
