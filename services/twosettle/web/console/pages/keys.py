from fastapi import Request, Response

from twosettle.operations.keys import list_keys
from twosettle.operations.roles import viewer
from twosettle.web.access import ThePlatform
from twosettle.web.console.forms.posting import query_of
from twosettle.web.console.paging import Search, paged
from twosettle.web.console.rendering import page
from twosettle.web.console.routing import page_router
from twosettle.web.console.session import Anyone

router = page_router()


@router.get("/keys")
def show_keys(platform: ThePlatform, key: Anyone, request: Request) -> Response:
    wanted = query_of(request, Search)
    found = [each for each in list_keys(platform.store, key) if wanted.finds(each.holder)]
    return page(
        request, "keys", keys=paged(found, wanted.page), own=viewer(key.own), now=platform.store.clock()
    )
