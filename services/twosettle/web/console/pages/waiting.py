"""What is waiting or held, in all markets."""

from fastapi import Request, Response

from twosettle.operations.readings import show_waiting
from twosettle.views.days import common_zone
from twosettle.web.access import ThePlatform
from twosettle.web.console.rendering import page
from twosettle.web.console.routing import page_router
from twosettle.web.console.session import Staff

router = page_router()
ROWS_SHOWN = 200


@router.get("/waiting")
def show_waiting_page(platform: ThePlatform, key: Staff, request: Request) -> Response:
    with platform.store.read() as tx:
        zone = common_zone(tx)
    found = show_waiting(platform.store, key, limit=ROWS_SHOWN)
    return page(request, "waiting", found=found, most=ROWS_SHOWN, zone=zone)
