from contextlib import suppress
from http import HTTPStatus

from fastapi import Request, Response
from starlette.concurrency import run_in_threadpool

from twosettle.core.jsontext import read_json
from twosettle.errors import Refusal
from twosettle.web.access import ThePlatform, identify
from twosettle.web.console.forms.posting import ActionForm, local_path, read_form
from twosettle.web.console.rendering import page
from twosettle.web.console.routing import page_router, redirect
from twosettle.web.console.session import COOKIE, begin_session

router = page_router()


def _token_in(pasted: str) -> str:
    """Takes the token from a pasted token, or from a whole key as `twosettle key issue` prints it."""
    with suppress(Refusal):
        key = read_json(pasted.encode(errors="replace"))
        return str(key.get("token") if isinstance(key, dict) else key)
    return pasted.strip()


@router.get("/sign-in")
def show_sign_in(request: Request) -> Response:
    return page(request, "sign_in", next=local_path(request.query_params.get("next")), failed=False)


@router.post("/sign-in")
async def sign_in(platform: ThePlatform, request: Request) -> Response:
    form = await read_form(request)
    target = local_path(form.get("next"))
    try:
        key = await run_in_threadpool(identify, request, _token_in(str(form.get("token", ""))))
    except Refusal as refusal:
        if refusal.code != "unauthenticated":
            raise
        return page(request, "sign_in", HTTPStatus.UNAUTHORIZED, next=target, failed=True)
    response = redirect(target)
    await run_in_threadpool(begin_session, platform, request, response, key)
    return response


@router.post("/sign-out")
def sign_out(_: ActionForm) -> Response:
    response = redirect("/sign-in")
    response.delete_cookie(COOKIE, httponly=True)
    return response
