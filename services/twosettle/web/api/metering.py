from typing import Annotated

from fastapi import APIRouter, Query
from pydantic import StrictBool

from twosettle.core.model import Model, Name
from twosettle.errors import Refusal
from twosettle.events.fields import Id
from twosettle.events.operations import ReadingDecided
from twosettle.events.readings import meter_series, price_series
from twosettle.registry.markets import require_market
from twosettle.registry.meters import list_meters
from twosettle.reports.readings import ReadingPage, ReadingWindow, list_readings, once_held
from twosettle.reports.waiting import Waiting, find_waiting
from twosettle.web.access import Anyone, Operator, Staff, ThePlatform, viewer
from twosettle.web.bodies import BoundedRoute

router = APIRouter(tags=["metering"], route_class=BoundedRoute)


class ReadingFilter(ReadingWindow):
    meter: Name


class PriceFilter(ReadingWindow):
    market: Id
    node: Name | None = None


class Decision(Model):
    accept: StrictBool


@router.get("/readings")
def show_readings(
    platform: ThePlatform, key: Anyone, wanted: Annotated[ReadingFilter, Query()]
) -> ReadingPage:
    """Every version of one meter's readings, as read."""
    with platform.store.read() as tx:
        if not viewer(key) or wanted.meter in key.meters:
            return list_readings(tx, meter_series(wanted.meter), wanted)
        own = next((meter for meter in list_meters(tx, [key.holder]) if meter.id == wanted.meter), None)
        if own is None:
            raise Refusal("forbidden", "this key sees only its own meters", "meter")
        page = list_readings(tx, meter_series(wanted.meter), wanted)
    while_owned = [each for each in page.readings if own.owner_at(each.start) == key.holder]
    return page.model_copy(update={"readings": while_owned})


@router.get("/prices")
def show_prices(platform: ThePlatform, key: Anyone, wanted: Annotated[PriceFilter, Query()]) -> ReadingPage:
    """Every version of a market's real-time prices: those for all nodes, or one node's own."""
    if key.role in ("feed", "forecaster") and wanted.market not in key.markets:
        raise Refusal("forbidden", "this key sees only the prices that it may write", "market")
    with platform.store.read() as tx:
        require_market(tx, wanted.market)
        return list_readings(tx, price_series(wanted.market, wanted.node), wanted)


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
