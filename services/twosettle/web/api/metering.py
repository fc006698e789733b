from typing import Annotated

from fastapi import APIRouter, Query
from pydantic import StrictBool

from twosettle.core.model import Model, Name
from twosettle.errors import Refusal
from twosettle.events.fields import Id
from twosettle.events.operations import ReadingDecided
from twosettle.events.readings import meter_series
from twosettle.registry.meters import list_meters
from twosettle.reports.readings import ReadingPage, ReadingWindow, list_readings, once_held
from twosettle.reports.waiting import Waiting, find_waiting
from twosettle.web.access import Anyone, Operator, Staff, ThePlatform, viewer
from twosettle.web.bodies import BoundedRoute

router = APIRouter(tags=["metering"], route_class=BoundedRoute)


class ReadingFilter(ReadingWindow):
    meter: Name


class Decision(Model):
    accept: StrictBool


@router.get("/readings")
def show_readings(
    platform: ThePlatform, key: Anyone, wanted: Annotated[ReadingFilter, Query()]
) -> ReadingPage:
    """Every version of one meter's readings, as read."""
    with platform.store.read() as tx:
        own = key.meters | {meter.id for meter in list_meters(tx, [key.holder])}
        if viewer(key) and wanted.meter not in own:
            raise Refusal("forbidden", "this key sees only its own meters", "meter")
        return list_readings(tx, meter_series(wanted.meter), wanted)


@router.post("/readings/{reading}/decision", status_code=204)
def decide_reading(platform: ThePlatform, key: Operator, reading: Id, decision: Decision) -> None:
    """Accepts or rejects a held reading. To undo that, send a higher version."""
    with platform.operate(key.holder, "decide reading", {"reading": reading, **dict(decision)}) as (
        tx,
        events,
    ):
        found = once_held(tx, reading)
        if found is None:
            raise Refusal("not_found", f"no reading {reading} is held")
        if found.state not in ("held", "accepted" if decision.accept else "rejected"):
            raise Refusal("conflict", f"it was {found.state}: send a higher version to change it")
        events.append(ReadingDecided(reading=reading, accept=decision.accept))


@router.get("/waiting")
def show_waiting(
    platform: ThePlatform, key: Staff, limit: Annotated[int, Query(ge=1, le=10_000)] = 200
) -> Waiting:
    """Auctions past their gate that are not settled for good, and readings that are held."""
    with platform.store.read() as tx:
        return find_waiting(tx, limit)
