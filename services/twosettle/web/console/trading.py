"""What one sender can do in a market's day, and the preview and sending that all of its forms share."""

from collections.abc import Awaitable, Sequence
from dataclasses import dataclass
from datetime import date
from typing import NamedTuple

from fastapi import Request, Response

from twosettle import mechanisms
from twosettle.core.money import text_micros
from twosettle.errors import Refusal
from twosettle.events.bids import BidMessage
from twosettle.events.packing import Packed, pack
from twosettle.mechanisms.forecast import Forecast
from twosettle.mechanisms.interface import Json
from twosettle.processors.intake.books import public_terms
from twosettle.processors.wiring import Platform
from twosettle.registry.auctions import require_auction
from twosettle.registry.keys import Key
from twosettle.registry.markets import Market, require_market
from twosettle.reports.auctions import AuctionSummary
from twosettle.reports.days import MarketDay, find_day
from twosettle.reports.open_days import Placed, Sent, find_placed
from twosettle.reports.own_bids import Preview, RevisionFilter, own_revisions, preview_bids, standing_bids
from twosettle.runtime.transaction import Transaction
from twosettle.web.api.messages import submit_bids
from twosettle.web.console import figures
from twosettle.web.console.forms.flow import Link, Shown
from twosettle.web.console.forms.posting import with_body
from twosettle.web.console.forms.shapes import Shape, shape_of
from twosettle.web.console.routing import redirect

RECEIPT_WAIT_SECONDS = 10
GATES = Link("Next gates", "/bids")


def sent_by(key: Key, market: Market, terms: Json, auctioneer: str | None) -> Sent | None:
    """Whether this key bids in such an auction, or forecasts its output, or does neither."""
    generator = terms.get("generator")
    if generator and key.holder == (market.forecaster or generator):
        return "forecast"
    return "bid" if key.role == "participant" and key.holder not in (generator, auctioneer) else None


def asked_for(mechanism: str, sent: Sent) -> Shape:
    """The mechanism's own model, less what intake takes from registration for any kind of bid."""
    if sent == "forecast":
        return shape_of(Forecast).named(sent)
    rules = mechanisms.find(mechanism)
    kinds: list[Json] = [{}, *({name: 1} for name in rules.bid_model.model_fields)]
    registered = {name for kind in kinds for name in rules.registered_fields(kind)}
    return shape_of(rules.bid_model).without("participant", *registered).named(sent)


def by_standing_bids(tx: Transaction, key: Key, market: str) -> dict[str, Json]:
    bids = {each.name: each.bid for each in standing_bids(tx, key.holder, market) if each.bid}
    found = own_revisions(tx, key.holder, RevisionFilter(market=market)) if bids else []
    return {each.auction: bids[each.standing_bid] for each in found if each.standing_bid}


async def _send(platform: Platform, key: Key, request: Request, messages: list[Packed]) -> Response:
    for message in messages:
        # Only the last is waited for, so that a slow intake cannot make the others miss their gate.
        wait_seconds = RECEIPT_WAIT_SECONDS if message is messages[-1] else 0
        await submit_bids(platform, key, with_body(request, message.body, "application/json"), wait_seconds)
    return redirect(f"/receipts/{','.join(message.id for message in messages)}")


def send(
    platform: Platform, key: Key, request: Request, field: str, items: Sequence[Json]
) -> Awaitable[Response]:
    """Leads on to the receipts, so that loading that page again sends nothing."""
    return _send(platform, key, request, list(pack(field, items)))


class Change(NamedTuple):
    auction: AuctionSummary
    before: Json | None
    after: Json | None
    checked: Preview | Refusal


@dataclass(frozen=True)
class TradingDay:
    key: Key
    market: Market
    day: MarketDay
    terms: Json
    """Of the day's first open auction."""
    sent: Sent | None
    placed: dict[str, Placed]
    standing: dict[str, Json]
    """For each open auction that a standing bid would cover."""

    @classmethod
    def find(cls, tx: Transaction, key: Key, market_id: str, when: date) -> "TradingDay":
        market = require_market(tx, market_id)
        day = find_day(tx, market, when)
        first = min(day.auctions, key=lambda each: each.state != "open", default=None)
        terms = public_terms(tx, require_auction(tx, first.id)) if first else market.terms
        sent = sent_by(key, market, terms, first.auctioneer if first else market.auctioneer)
        placed = find_placed(tx, key.holder, sent or "bid", (each.id for each in day.auctions))
        return cls(key, market, day, terms, sent, placed, by_standing_bids(tx, key, market.id))

    @property
    def open(self) -> list[AuctionSummary]:
        return [each for each in self.day.auctions if each.state == "open"]

    @property
    def link(self) -> Link:
        label = f"{self.market.id}, {figures.day_text(self.day.day)}"
        return Link(label, f"/bids/{self.market.id}/{self.day.day}")

    @property
    def shape(self) -> Shape:
        return asked_for(self.market.mechanism, self.sent or "bid")

    def body(self, auction: str) -> Json | None:
        """What stands there, as it would be typed again."""
        body = self.placed[auction].body if auction in self.placed else None
        if body is None or self.sent == "forecast":
            return body
        return {part.name: body[part.name] for part in self.shape.parts if part.name in body}

    def items(self, bodies: dict[str, Json | None]) -> list[Json]:
        """Each replaces what stands in its auction, and None withdraws it."""
        return [
            {
                "auction": auction,
                "revision": self.placed[auction].revision + 1 if auction in self.placed else 1,
            }
            | ({"withdraw": True} if body is None else {str(self.sent): body})
            for auction, body in bodies.items()
        ]

    def preview(self, platform: Platform, bodies: dict[str, Json | None]) -> Shown:
        """By intake's own checks. Where it would take none of them, the first refusal is raised."""
        message = BidMessage.parse({"id": "preview", f"{self.sent}s": self.items(bodies)})
        with platform.store.read() as tx:
            checked = preview_bids(tx, self.key.holder, [*message.bids, *message.forecasts], self.key.role)
        if isinstance(checked[0], Refusal) and all(isinstance(each, Refusal) for each in checked):
            raise checked[0]
        auctions = {each.id: each for each in self.day.auctions}
        changes = [
            Change(auctions[name], self.body(name) or self.standing.get(name), body, each)
            for (name, body), each in zip(bodies.items(), checked, strict=True)
        ]
        worst = [each.worst_payment for each in checked if not isinstance(each, Refusal)]
        total = None if None in worst else sum(text_micros(each) for each in worst if each)
        return Shown("bids", {"trading": self, "changes": changes, "taken": len(worst), "worst": total})
