"""Placing, amending and withdrawing a standing bid."""

from collections.abc import Awaitable, Callable
from dataclasses import replace
from itertools import count
from typing import Any

from fastapi import Request, Response

from twosettle import mechanisms
from twosettle.errors import Refusal
from twosettle.events.bids import Schedule, SubmitStandingBid
from twosettle.events.fields import Id
from twosettle.mechanisms import spans_periods
from twosettle.processors.wiring import Platform
from twosettle.registry.keys import Key
from twosettle.registry.markets import require_market
from twosettle.reports.own_bids import StandingBid, preview_bids
from twosettle.web.access import ThePlatform
from twosettle.web.api.own_bids import list_standing_bids
from twosettle.web.console.forms.flow import Data, Flow, Shown, run
from twosettle.web.console.forms.posting import Posted
from twosettle.web.console.forms.shapes import Shape, group, shape_of
from twosettle.web.console.routing import FORM, page_router
from twosettle.web.console.session import Bidder
from twosettle.web.console.trading import GATES, asked_for, send

router = page_router()
_NAME = Shape("text", "name", "It tells your standing bids in this market apart.", required=True)


def _own(platform: Platform, key: Key, market: str) -> dict[str, StandingBid]:
    return {each.name: each for each in list_standing_bids(platform, key, market)}


def _flow(
    platform: Platform, key: Key, request: Request, market: str, order: Callable[[Data], Data], **rest: Any
) -> Flow:
    own = _own(platform, key, market)

    def item(data: Data) -> SubmitStandingBid:
        before = own.get(order(data).get("name", ""))
        return SubmitStandingBid.parse(
            order(data) | {"market": market, "revision": before.revision + 1 if before else 1}
        )

    def preview(data: Data) -> Shown:
        after = item(data)
        with platform.store.read() as tx:
            (checked,) = preview_bids(tx, key.holder, [after], key.role)
        if isinstance(checked, Refusal):
            raise checked
        return Shown("standing", {"before": own.get(after.name), "after": after, "notes": checked.notes})

    def perform(data: Data) -> Awaitable[Response]:
        return send(platform, key, request, "standing_bids", [item(data).model_dump(exclude_defaults=True)])

    return Flow(back=GATES, section="Bids", subject=market, preview=preview, perform=perform, **rest)


@router.api_route("/standing-bids/{market}", methods=FORM)
def place_standing(
    platform: ThePlatform, key: Bidder, request: Request, market: Id, fields: Posted
) -> Response:
    with platform.store.read() as tx:
        found = require_market(tx, market)
    standing = {name: each for name, each in _own(platform, key, market).items() if each.bid}
    before = standing.get(request.query_params.get("name", ""))
    free_name = next(name for n in count(1) if (name := f"bid-{n}" if n > 1 else "default") not in standing)
    schedule = shape_of(Schedule).without(*["hours"] * spans_periods(found.mechanism))
    flow = _flow(
        platform,
        key,
        request,
        market,
        lambda data: {"bid": {}} | data,
        title="Amend a standing bid" if before else "Place a standing bid",
        about="It is made at every gate that it covers, until you withdraw it. Credit is checked at each.",
        shape=group(asked_for(found.mechanism, "bid"), *schedule.parts, _NAME),
        initial=before.model_dump() if before else {"name": free_name},
    )
    rules = Shown("rules", {"terms": found.terms, "guide": mechanisms.find(found.mechanism).guide})
    return run(request, replace(flow, beside=rules, verb="Send the standing bid"), fields)


@router.api_route("/standing-bids/{market}/{name}/withdraw", methods=FORM)
def withdraw_standing(
    platform: ThePlatform, key: Bidder, request: Request, market: Id, name: Id, fields: Posted
) -> Response:
    if name not in _own(platform, key, market):
        raise Refusal("not_found", f"you have no standing bid named {name} in {market}")
    flow = _flow(
        platform,
        key,
        request,
        market,
        lambda data: {"name": name, "withdraw": True},
        title="Withdraw a standing bid",
        about="It is made at no further gate. Bids that you made for single periods stay.",
        shape=group(),
    )
    return run(request, flow, fields)
