"""Placing, amending and withdrawing a standing bid."""

from collections.abc import Callable
from dataclasses import replace
from itertools import count
from typing import Any

from fastapi import Request, Response

from twosettle import mechanisms
from twosettle.errors import Refusal
from twosettle.events.bids import Schedule
from twosettle.events.fields import Id
from twosettle.mechanisms import spans_periods
from twosettle.operations.bids import list_standing_bids, replace_bids
from twosettle.operations.executor.items import Submitted
from twosettle.operations.executor.outcome import Result
from twosettle.processors.wiring import Platform
from twosettle.registry.keys import Key
from twosettle.registry.markets import require_market
from twosettle.views.own_bids import StandingBid
from twosettle.web.access import ThePlatform
from twosettle.web.console.forms.flow import Data, Flow, Shown, run
from twosettle.web.console.forms.posting import Posted
from twosettle.web.console.forms.shapes import Shape, group, shape_of
from twosettle.web.console.routing import FORM, page_router
from twosettle.web.console.session import Bidder
from twosettle.web.console.trading import (
    GATES,
    asked_for,
    refuse_unless_any_is_taken,
    replacements_shown,
    to_receipts,
)

router = page_router()
_NAME = Shape("text", "name", "It tells your standing bids in this market apart.", required=True)


def _own(platform: Platform, key: Key, market: str) -> dict[str, StandingBid]:
    return {each.name: each for each in list_standing_bids(platform.store, key, market=market)}


def _flow(platform: Platform, market: str, items: Callable[[Data], list[Data]], **rest: Any) -> Flow:
    def shown(data: Data, result: Result[Submitted]) -> Shown:
        # Half of a renaming would leave two standing bids, or none.
        for each in result.answer.replacements:
            refuse_unless_any_is_taken(result.answer.model_copy(update={"replacements": [each]}))
        return replacements_shown(platform.store, "standing bid", result.answer)

    return Flow(
        back=GATES,
        section="Bids",
        subject=market,
        endpoint=replace_bids,
        order=lambda data: {"standing_bids": [item | {"market": market} for item in items(data)]},
        shown=shown,
        leads_to=to_receipts,
        **rest,
    )


def _placed(data: Data, before: StandingBid | None) -> list[Data]:
    """Makes the items that place a standing bid.

    One that gets another name is withdrawn under its old one.
    """
    placed: Data = {"bid": {}} | data
    is_renamed = before is not None and before.name != data.get("name")
    return [placed, {"name": before.name, "withdraw": True}] if before and is_renamed else [placed]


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
        market,
        lambda data: _placed(data, before),
        title="Amend a standing bid" if before else "Place a standing bid",
        about="It is made at every gate that it covers, until you withdraw it. Credit is checked at each.",
        shape=group(asked_for(found.mechanism, "bid"), *schedule.parts, _NAME),
        initial=before.model_dump() if before else {"name": free_name},
    )
    rules = Shown("rules", {"terms": found.terms, "guide": mechanisms.find(found.mechanism).guide})
    return run(platform, key, request, replace(flow, beside=rules, verb="Send the standing bid"), fields)


@router.api_route("/standing-bids/{market}/{name}/withdraw", methods=FORM)
def withdraw_standing(
    platform: ThePlatform, key: Bidder, request: Request, market: Id, name: Id, fields: Posted
) -> Response:
    if name not in _own(platform, key, market):
        raise Refusal("not_found", f"you have no standing bid named {name} in {market}")
    flow = _flow(
        platform,
        market,
        lambda data: [{"name": name, "withdraw": True}],
        title="Withdraw a standing bid",
        about="It is made at no further gate. Bids that you made for single periods stay.",
        shape=group(),
    )
    return run(platform, key, request, flow, fields)
