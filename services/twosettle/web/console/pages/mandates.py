"""Who acts for whom. Here an agent also chooses the participant whose pages it sees."""

from fastapi import Request, Response

from twosettle.operations.mandates import list_mandates
from twosettle.registry.mandates import acting_for
from twosettle.web.access import ThePlatform
from twosettle.web.console.forms.posting import ActionForm, query_of
from twosettle.web.console.paging import Search, paged
from twosettle.web.console.rendering import page
from twosettle.web.console.routing import page_router, redirect
from twosettle.web.console.session import ACTING_COOKIE, Anyone

router = page_router()


@router.get("/mandates")
def show_mandates(platform: ThePlatform, key: Anyone, request: Request) -> Response:
    wanted = query_of(request, Search)
    found = [
        each for each in list_mandates(platform.store, key) if wanted.finds(each.participant, each.agent)
    ]
    return page(request, "mandates", mandates=paged(sorted(found, key=lambda m: not m.in_force), wanted.page))


@router.post("/act-for")
def act_for(platform: ThePlatform, key: Anyone, form: ActionForm) -> Response:
    """With no participant, the agent is itself again."""
    with platform.store.read() as tx:
        chosen = acting_for(tx, key.own, str(form.get("participant", "")) or None)
    if chosen.acting_from:
        response = redirect("/bids")
        response.set_cookie(ACTING_COOKIE, chosen.holder, httponly=True, samesite="lax")
    else:
        response = redirect("/mandates")
        response.delete_cookie(ACTING_COOKIE, httponly=True)
    return response
