"""The periods that are running. The page has the browser load it again, since the console runs no script."""

from fastapi import Request, Response

from twosettle.core.model import Model
from twosettle.operations.roles import viewer
from twosettle.views.days import common_zone
from twosettle.views.live import periods_now
from twosettle.web.access import ThePlatform
from twosettle.web.console.forms.posting import query_of
from twosettle.web.console.rendering import page
from twosettle.web.console.routing import page_router
from twosettle.web.console.session import Member

router = page_router()
REFRESH_SECONDS = 5
ROWS_SHOWN = 50


class NowQuery(Model):
    paused: bool = False


@router.get("/now")
def show_now(platform: ThePlatform, key: Member, request: Request) -> Response:
    is_paused, own = query_of(request, NowQuery).paused, viewer(key)
    with platform.store.read() as tx:
        periods, zone, now = periods_now(tx, own), common_zone(tx), tx.now()
    return page(
        request,
        "now",
        periods=periods,
        own=own,
        zone=zone,
        now=now,
        refresh_seconds=None if is_paused else REFRESH_SECONDS,
        most=ROWS_SHOWN,
    )
