from fastapi import APIRouter

from twosettle.registry import meters
from twosettle.registry.meters import Meter
from twosettle.web.access import Anyone, Operator, ThePlatform
from twosettle.web.bodies import BoundedRoute

router = APIRouter(tags=["registry"], route_class=BoundedRoute)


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
