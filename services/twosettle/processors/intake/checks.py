"""The checks on a bid or forecast that need no lock: they read only the item and the registry."""

import json
import math
from collections.abc import Sequence
from functools import lru_cache
from typing import Any, NamedTuple

from pydantic_core import to_json

from twosettle import mechanisms
from twosettle.core.limits import MAX_AMOUNT
from twosettle.core.model import Model
from twosettle.core.money import exact, to_micros
from twosettle.errors import Refusal
from twosettle.events.bids import SubmitBid, SubmitForecast
from twosettle.mechanisms.book import read_bid
from twosettle.mechanisms.forecast import read_forecast
from twosettle.mechanisms.interface import Mechanism, Terms
from twosettle.registry.auctions import Auction, find_auctions
from twosettle.registry.messages import Message
from twosettle.registry.participants import Registration, find_participants
from twosettle.runtime.transaction import Transaction


class Checked(NamedTuple):
    """`body` is None for a withdrawal. `worst_payment` is in millionths, or None where it has no bound."""

    auction: Auction
    participant: Registration
    revision: int
    is_forecast: bool
    body: str | None
    worst_payment: int | None = 0


@lru_cache(maxsize=512)
def _rules(name: str, terms: str) -> tuple[Mechanism[Any, Any], Terms]:
    mechanism = mechanisms.find(name)
    return mechanism, mechanism.terms_model.parse(json.loads(terms))


def _registered(field: str, participant: Registration, auction: Auction) -> float | None:
    if field == "penalty":
        return participant.penalty
    if participant.capacity_mw is None:
        return None
    return float(exact(participant.capacity_mw) * int((auction.end - auction.start).total_seconds()) / 3600)


def _agrees(given: object, registered: float) -> bool:
    try:
        return math.isclose(float(str(given)), registered, rel_tol=1e-9, abs_tol=1e-6)
    except ValueError:
        return False


def _check_bid(item: SubmitBid, participant: Registration, auction: Auction) -> Checked:
    if item.bid is None:
        return Checked(auction, participant, item.revision, False, None)
    if item.bid.get("participant", participant.id) != participant.id:
        raise Refusal("forbidden", f"{participant.id} cannot bid for another", "participant")
    if participant.id == auction.auctioneer:
        raise Refusal("own_auction", "the auctioneer cannot bid in its own auction")
    mechanism, terms = _rules(auction.mechanism, auction.terms)
    data = {"participant": participant.id, **item.bid}
    for field in mechanism.registered_fields(data):
        registered = _registered(field, participant, auction)
        if registered is None:
            needed = field.replace("_mwh", "_mw")
            raise Refusal(
                "not_registered", f"the operator has registered no {needed} for {participant.id}", field
            )
        if field in data and not _agrees(data[field], registered):
            raise Refusal("not_as_registered", f"registration makes it {registered}: leave it out", field)
        data[field] = registered
    worst = mechanism.worst_payment(terms, read_bid(mechanism, terms, data))
    worst_micros = None if worst is None or not worst < MAX_AMOUNT else to_micros(max(worst, 0.0))
    return Checked(auction, participant, item.revision, False, to_json(data).decode(), worst_micros)


def _check_forecast(item: SubmitForecast, participant: Registration, auction: Auction) -> Checked:
    mechanism, terms = _rules(auction.mechanism, auction.terms)
    if mechanism.generator(terms) != participant.id:
        raise Refusal("forbidden", "only the generator that sells in this auction submits its forecast")
    public, forecast = json.loads(auction.terms), dict(item.forecast)
    capacity_mwh = _registered("capacity_mwh", participant, auction)
    if capacity_mwh is not None and "capacity_mwh" not in public:
        forecast.setdefault("capacity_mwh", capacity_mwh)
    mechanism.terms_model.parse(public | {"forecast": forecast})
    try:
        top = read_forecast(forecast).distribution(public.get("capacity_mwh")).top
    except Refusal as refusal:
        raise refusal.under("forecast") from None
    if capacity_mwh is not None and top > capacity_mwh and not _agrees(top, capacity_mwh):
        reason = f"it reaches {top} MWh, above the registered capacity of {capacity_mwh} MWh"
        raise Refusal("not_as_registered", reason, "forecast")
    return Checked(auction, participant, item.revision, True, to_json(forecast).decode())


class Checker:
    def __init__(self, tx: Transaction, messages: Sequence[Message]) -> None:
        items = (item for message in messages for _, item in message.items)
        named = {item.auction for item in items if isinstance(item, SubmitBid | SubmitForecast)}
        self._auctions = find_auctions(tx, named)
        self._participants = find_participants(tx, {message.key.holder for message in messages})

    def check(self, message: Message, item: Model | Refusal) -> Checked | Refusal:
        if isinstance(item, Refusal):
            return item
        assert isinstance(item, SubmitBid | SubmitForecast)
        if message.key.role != "participant":
            return Refusal("forbidden", f"only a participant bids; this key has the role {message.key.role}")
        if (auction := self._auctions.get(item.auction)) is None:
            return Refusal("unknown_auction", f"there is no auction {item.auction}", "auction")
        participant = self._participants[message.key.holder]
        try:
            if isinstance(item, SubmitForecast):
                return _check_forecast(item, participant, auction)
            return _check_bid(item, participant, auction)
        except Refusal as refusal:
            return refusal.under("bid") if isinstance(item, SubmitBid) else refusal
