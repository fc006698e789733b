"""What one sender can do in a market's day, and what all of its forms share."""

from dataclasses import dataclass
from datetime import date

from fastapi import Response

from twosettle import mechanisms
from twosettle.core.money import text_micros
from twosettle.core.phrases import period
from twosettle.errors import Refusal
from twosettle.mechanisms.forecast import Forecast
from twosettle.mechanisms.interface import Json
from twosettle.operations.executor.items import Submitted
from twosettle.operations.executor.outcome import Result
from twosettle.processors.intake.queries import Placed, Sent, find_placed, public_terms
from twosettle.registry.auctions import find_auctions, require_auction
from twosettle.registry.keys import Key
from twosettle.registry.markets import Market, find_markets, require_market
from twosettle.runtime.store import Store
from twosettle.runtime.transaction import Transaction
from twosettle.views.auctions import AuctionSummary
from twosettle.views.days import MarketDay, find_day, zone_of
from twosettle.views.own_bids import standing_bids_due
from twosettle.web.console import figures
from twosettle.web.console.forms.flow import Link, Shown
from twosettle.web.console.forms.shapes import Shape, shape_of
from twosettle.web.console.routing import redirect

GATES = Link("Next gates", "/bids")


def sent_by(key: Key, market: Market, terms: Json, auctioneer: str | None) -> Sent | None:
    """Says whether this key bids in such an auction, or forecasts its output, or does neither."""
    generator = terms.get("generator")
    if generator and key.holder == market.forecaster_of(generator):
        return "forecast"
    return "bid" if key.role == "participant" and key.holder not in (generator, auctioneer) else None


def asked_for(mechanism: str, sent: Sent) -> Shape:
    """Returns the boxes of the mechanism's own model, less what intake takes from registration."""
    if sent == "forecast":
        return shape_of(Forecast).named(sent)
    rules = mechanisms.find(mechanism)
    return shape_of(rules.bid_model).without("participant", *rules.all_registered_fields).named(sent)


def to_receipts(result: Result[Submitted]) -> Response:
    """Leads on to the receipts, so that loading that page again sends nothing."""
    return redirect(f"/receipts/{','.join(result.answer.messages)}")


def refuse_unless_any_is_taken(answer: Submitted) -> None:
    """Sends the user back to the form, with the first refusal beside its box."""
    if all(each.status == "refused" for each in answer.replacements):
        first = answer.replacements[0]
        raise Refusal(first.code or "", first.reason or "", first.field or "")


def replacements_shown(store: Store, noun: str, answer: Submitted) -> Shown:
    """Sets each bid or forecast beside the one that it replaces, under its period in local time."""
    with store.read() as tx:
        auctions = find_auctions(tx, (each.subject for each in answer.replacements))
        markets = find_markets(tx, {each.market for each in auctions.values()})
    periods = {name: period(each, zone_of(markets[each.market])) for name, each in auctions.items()}
    worst = [each.worst_payment for each in answer.replacements if each.status != "refused"]
    is_bound_to_pay = noun == "bid" and any(each.after for each in answer.replacements)
    found = {
        "answer": answer,
        "periods": periods,
        "currency": next((each.currency for each in auctions.values() if is_bound_to_pay), None),
        "worst": None if None in worst else sum(text_micros(each) for each in worst if each),
        "taken": len(worst),
    }
    return Shown("bids", found)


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
        return cls(key, market, day, terms, sent, placed, standing_bids_due(tx, key.holder, market.id))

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
        """Returns the present bid or forecast, as it would be typed again."""
        body = self.placed[auction].body if auction in self.placed else None
        if body is None or self.sent == "forecast":
            return body
        return {part.name: body[part.name] for part in self.shape.parts if part.name in body}
