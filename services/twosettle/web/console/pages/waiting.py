"""What is waiting or held, and the operator's actions. Each goes through the API's route, which logs it."""

import time
from urllib.parse import parse_qsl

from fastapi import Request, Response

from twosettle.events.fields import Id
from twosettle.processors.wiring import Platform
from twosettle.reports.readings import once_held
from twosettle.web.access import ThePlatform
from twosettle.web.api.auctions import AuctionIds, close_gates
from twosettle.web.api.metering import Decision, decide_reading, show_waiting
from twosettle.web.console.forms.posting import ActionForm, Fields, local_path
from twosettle.web.console.rendering import link, page
from twosettle.web.console.routing import page_router, redirect
from twosettle.web.console.session import Operator, Staff

router = page_router()
ROWS_SHOWN = 200
DECISION_WAIT_SECONDS = 2


def _back(form: Fields, done: str) -> Response:
    path, _, query = local_path(form.get("back")).partition("?")
    return redirect(link(path, **dict(parse_qsl(query)) | {"done": done}))


def _await_decision(platform: Platform, reading: str) -> None:
    """So that the page that follows does not offer the same choice again."""
    deadline = time.monotonic() + DECISION_WAIT_SECONDS
    while time.monotonic() < deadline:
        with platform.store.read() as tx:
            found = once_held(tx, reading)
        if found is None or found.state != "held":
            return
        time.sleep(0.05)


@router.get("/waiting")
def show_waiting_page(platform: ThePlatform, key: Staff, request: Request) -> Response:
    return page(request, "waiting", found=show_waiting(platform, key, ROWS_SHOWN), most=ROWS_SHOWN)


@router.post("/readings/{reading}/decision")
def decide_from_page(platform: ThePlatform, key: Operator, form: ActionForm, reading: Id) -> Response:
    decision = Decision.parse({"accept": {"yes": True, "no": False}.get(str(form.get("accept")))})
    decide_reading(platform, key, reading, decision)
    _await_decision(platform, reading)
    return _back(form, "accepted" if decision.accept else "rejected")


@router.post("/gates")
def close_from_page(platform: ThePlatform, key: Operator, form: ActionForm) -> Response:
    close_gates(platform, key, AuctionIds.parse({"auctions": str(form.get("auctions", "")).split()}))
    return _back(form, "closed")
