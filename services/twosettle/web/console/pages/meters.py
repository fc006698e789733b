from fastapi import Request, Response

from twosettle.core.model import Model, Name
from twosettle.operations.meters import list_meters
from twosettle.operations.readings import PriceFilter, ReadingFilter, show_prices, show_readings
from twosettle.web.access import ThePlatform
from twosettle.web.console.forms.posting import query_of
from twosettle.web.console.paging import Search, paged
from twosettle.web.console.rendering import page
from twosettle.web.console.routing import page_router
from twosettle.web.console.session import Anyone
from twosettle.web.console.times import TypedInstant

router = page_router()
READINGS_ON_PAGE = 100


class ReadingQuery(Model):
    meter: Name
    start: TypedInstant | None = None


class PriceQuery(PriceFilter):
    start: TypedInstant | None = None


@router.get("/meters")
def show_meters(platform: ThePlatform, key: Anyone, request: Request) -> Response:
    wanted = query_of(request, Search)
    found = [each for each in list_meters(platform.store, key) if wanted.finds(each.id, each.participant)]
    return page(request, "meters", meters=paged(found, wanted.page))


@router.get("/readings")
def show_readings_page(platform: ThePlatform, key: Anyone, request: Request) -> Response:
    # A meter's id may begin or end with a space, which `query_of` would trim.
    meter, start = request.query_params.get("meter"), query_of(request, ReadingQuery).start
    wanted = ReadingFilter.parse({"meter": meter, "start": start, "limit": READINGS_ON_PAGE})
    return page(request, "readings", wanted=wanted, found=show_readings(platform.store, key, wanted))


@router.get("/prices")
def show_prices_page(platform: ThePlatform, key: Anyone, request: Request) -> Response:
    wanted = query_of(request, PriceQuery).model_copy(update={"limit": READINGS_ON_PAGE})
    return page(request, "readings", wanted=wanted, found=show_prices(platform.store, key, wanted))
