"""The forms by which a sender enters, amends, copies and withdraws what it has in a day's auctions."""

from collections.abc import Callable
from datetime import date, time, timedelta
from typing import Annotated, Any

from fastapi import Depends, Request, Response

from twosettle import mechanisms
from twosettle.core.phrases import period
from twosettle.errors import Refusal
from twosettle.events.fields import Id
from twosettle.mechanisms.interface import Json
from twosettle.operations.bids import replace_bids
from twosettle.operations.executor.items import Submitted
from twosettle.operations.executor.outcome import Result
from twosettle.processors.wiring import Platform
from twosettle.registry.calendar import CalendarDay, Day
from twosettle.views.auctions import AuctionSummary
from twosettle.web.access import ThePlatform
from twosettle.web.console.forms.flow import Data, Flow, Shown, run
from twosettle.web.console.forms.posting import Posted
from twosettle.web.console.forms.shapes import Shape, choice, group
from twosettle.web.console.routing import FORM, page_router
from twosettle.web.console.session import Bidder
from twosettle.web.console.trading import (
    TradingDay,
    refuse_unless_any_is_taken,
    replacements_shown,
    to_receipts,
)

router = page_router()
_HOUR = timedelta(hours=1)
Items = dict[str, Json]
"""By auction, a message's item without its auction and its revision."""


def _open_day(platform: ThePlatform, key: Bidder, market: Id, day: Day) -> TradingDay:
    with platform.store.read() as tx:
        trading = TradingDay.find(tx, key, market, day)
    if trading.sent is None:
        raise Refusal("forbidden", f"{key.holder} neither bids nor forecasts in {market}")
    if not trading.open:
        raise Refusal("conflict", f"{market} has no open auction on {day}, so nothing was sent")
    return trading


OpenDay = Annotated[TradingDay, Depends(_open_day)]


def _period_boxes(trading: TradingDay) -> list[Shape]:
    if len(trading.day.auctions) == 1:
        return []
    periods = [(each.id, period(each, trading.day.zone, dated=False)) for each in trading.open]
    return [choice("first", periods, title="From the period"), choice("last", periods, title="To the period")]


def _periods_at_first(trading: TradingDay, request: Request) -> Data:
    """Chooses the period that the link named, or else the whole day."""
    named = request.query_params.get("period")
    if named and request.method == "GET" and named not in {each.id for each in trading.open}:
        raise Refusal("conflict", "the gate of that period has closed, so nothing can be changed there")
    return {"first": named or trading.open[0].id, "last": named or trading.open[-1].id}


def _chosen(trading: TradingDay, data: Data) -> list[str]:
    ids = [each.id for each in trading.open]
    if len(trading.day.auctions) == 1:
        return ids
    for name in ("first", "last"):
        if data.get(name) not in ids:
            raise Refusal("gate_closed", "that period takes no more bids", name)
    if chosen := ids[ids.index(data["first"]) : ids.index(data["last"]) + 1]:
        return chosen
    raise Refusal("invalid_field", "it must not come before the first", "last")


def _about(trading: TradingDay) -> str:
    first, zone = trading.open[0], trading.day.zone
    if _period_boxes(trading):
        return f"It replaces your {trading.sent} in each period that you choose. Times are in {zone}."
    about = f"It replaces your {trading.sent} for {period(first, zone)}."
    if (count := trading.terms.get("periods", 1)) > 1:
        minutes = (first.end - first.start) / count / timedelta(minutes=1)
        about += f" That has {count} periods of {minutes:g} minutes, counted from 1."
    return about


def _flow(platform: Platform, trading: TradingDay, items: Callable[[Data], Items], **rest: Any) -> Flow:
    noun = str(trading.sent)

    def order(data: Data) -> Data:
        return {f"{noun}s": [{"auction": auction} | item for auction, item in items(data).items()]}

    def shown(data: Data, result: Result[Submitted]) -> Shown:
        refuse_unless_any_is_taken(result.answer)
        return replacements_shown(platform.store, noun, result.answer)

    return Flow(
        back=trading.link,
        section="Bids",
        endpoint=replace_bids,
        order=order,
        shown=shown,
        leads_to=to_receipts,
        zone=trading.day.zone,
        **rest,
    )


@router.api_route("/bids/{market}/{day}/enter", methods=FORM)
def enter(platform: ThePlatform, trading: OpenDay, request: Request, fields: Posted) -> Response:
    """Shows the bid form. It starts from the bid in the period `like`, to copy, or in `period`, to amend."""
    sent, query = str(trading.sent), request.query_params
    source = (
        query.get("like") or query.get("period") or (trading.open[0].id if not _period_boxes(trading) else "")
    )
    like = trading.body(source) or trading.standing.get(source)
    flow = _flow(
        platform,
        trading,
        lambda data: {auction: {sent: data.get(sent, {})} for auction in _chosen(trading, data)},
        title=f"{'Copy' if 'like' in query else 'Amend' if like else 'Enter'} a {sent}",
        about=_about(trading),
        verb=f"Send the {sent}",
        shape=group(*_period_boxes(trading), trading.shape),
        initial=_periods_at_first(trading, request) | {sent: like},
        beside=Shown(
            "rules", {"terms": trading.terms, "guide": mechanisms.find(trading.market.mechanism).guide}
        ),
    )
    return run(platform, trading.key, request, flow, fields)


@router.api_route("/bids/{market}/{day}/withdraw", methods=FORM)
def withdraw(platform: ThePlatform, trading: OpenDay, request: Request, fields: Posted) -> Response:
    if trading.sent != "bid":
        raise Refusal("forbidden", "a forecast can be replaced, but not withdrawn")
    flow = _flow(
        platform,
        trading,
        lambda data: {auction: {"withdraw": True} for auction in _chosen(trading, data)},
        title="Withdraw bids",
        about="You will have no bid there, not even a standing one. You can bid again until the gate.",
        shape=group(*_period_boxes(trading)),
        initial=_periods_at_first(trading, request),
    )
    return run(platform, trading.key, request, flow, fields)


@router.api_route("/bids/{market}/{day}/use-standing", methods=FORM)
def use_standing(platform: ThePlatform, trading: OpenDay, request: Request, fields: Posted) -> Response:
    flow = _flow(
        platform,
        trading,
        lambda data: {auction: {"use_standing": True} for auction in _chosen(trading, data)},
        title="Use the standing bid",
        about="Your bid or withdrawal there is taken back, and the gate makes your standing bid.",
        shape=group(*_period_boxes(trading)),
        initial=_periods_at_first(trading, request),
    )
    return run(platform, trading.key, request, flow, fields)


def _copies(platform: Platform, trading: TradingDay, source_day: date) -> Items:
    """Copies bids by the local clock, so both of the autumn's repeated hours take that hour's bid."""

    def clock(auction: AuctionSummary) -> tuple[time, timedelta | None]:
        length = auction.end - auction.start
        # A period of over an hour is longer or shorter on the day that the clocks change.
        return auction.start.astimezone(trading.day.zone).time(), length if length <= _HOUR else None

    with platform.store.read() as tx:
        source = TradingDay.find(tx, trading.key, trading.market.id, source_day)
    found = {clock(each): body for each in source.day.auctions if (body := source.body(each.id))}
    if copies := {each.id: found[clock(each)] for each in trading.open if clock(each) in found}:
        return {auction: {str(trading.sent): body} for auction, body in copies.items()}
    raise Refusal("not_found", f"on that day you have no {trading.sent} for any of these periods", "day")


@router.api_route("/bids/{market}/{day}/copy", methods=FORM)
def copy_day(platform: ThePlatform, trading: OpenDay, request: Request, fields: Posted) -> Response:
    flow = _flow(
        platform,
        trading,
        lambda data: _copies(platform, trading, CalendarDay.parse(data).day),
        title="Copy another day",
        about=f"Each open period takes the {trading.sent} that you had at the same time of that day, if any.",
        verb=f"Send the {trading.sent}s",
        shape=group(Shape("day", "day", required=True, title="The day to copy")),
        initial={"day": str(trading.day.earlier or "")},
    )
    return run(platform, trading.key, request, flow, fields)
