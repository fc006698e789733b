"""Checks one bid or forecast against its sender's registration and its auction's terms."""

import json
import math
from typing import Any, NamedTuple, Protocol

from pydantic_core import to_json

from twosettle.core.limits import MAX_AMOUNT
from twosettle.core.money import exact, to_micros
from twosettle.errors import Refusal
from twosettle.mechanisms.book import read_bid
from twosettle.mechanisms.forecast import read_forecast
from twosettle.mechanisms.interface import Bid, Json
from twosettle.registry.auctions import Auction
from twosettle.registry.participants import Registration
from twosettle.registry.terms import Rules, Timed, read_rules
from twosettle.runtime.transaction import Transaction


class CheckedBid(NamedTuple):
    """A bid or forecast that has passed its own checks.

    `body` is None for a withdrawal. `worst_payment` is in millionths, or None where it has no bound.
    """

    auction: Auction
    participant: Registration
    revision: int
    is_forecast: bool
    body: str | None
    worst_payment: int | None = 0
    needs_meter: bool = False
    notes: tuple[str, ...] = ()
    uses_standing: bool = False


def capacity_mwh(participant: Registration, auction: Timed, periods: int = 1) -> float | None:
    if participant.capacity_mw is None:
        return None
    seconds = int((auction.end - auction.start).total_seconds())
    return float(exact(participant.capacity_mw) * seconds / periods / 3600)


def _agrees(given: object, registered: float | str) -> bool:
    if isinstance(registered, str):
        return given == registered
    try:
        return math.isclose(float(str(given)), registered, rel_tol=1e-9, abs_tol=1e-6)
    except ValueError:
        return False


def as_registered(rules: Rules, auction: Timed, participant: Registration, bid: Json) -> Json:
    """Adds the sender to a bid, and the fields that only registration may give."""
    if bid.get("participant", participant.id) != participant.id:
        raise Refusal("forbidden", f"{participant.id} cannot bid for another", "participant")
    data: dict[str, Any] = {"participant": participant.id, **bid}
    for field in rules.mechanism.registered_fields(data):
        if field == "node" and not getattr(rules.terms, "network", None):
            continue
        if field == "capacity_mwh":
            registered = capacity_mwh(participant, auction, getattr(rules.terms, "periods", 1))
        else:
            registered = getattr(participant, field)
        if registered is None:
            needed = field.replace("_mwh", "_mw")
            raise Refusal(
                "not_registered", f"the operator has registered no {needed} for {participant.id}", field
            )
        if field in data and not _agrees(data[field], registered):
            raise Refusal("not_as_registered", f"registration makes it {registered}: leave it out", field)
        data[field] = registered
    return data


class Charging(Protocol):
    """A market, an auction or its heading."""

    @property
    def fee_per_mwh(self) -> str | None: ...
    @property
    def fee_fixed(self) -> str | None: ...
    @property
    def fee_per_metered_mwh(self) -> str | None: ...


def worst_micros(rules: Rules, fees: Charging, bid: Bid) -> int | None:
    """Gives the most that a bid can cost its bidder with the fees, or None if the terms set no bound."""
    if (worst := rules.mechanism.worst_payment(rules.terms, bid)) is None:
        return None
    worst = max(worst, 0.0)
    if fees.fee_fixed:
        worst += float(fees.fee_fixed)
    if per_mwh := float(fees.fee_per_mwh or 0) + float(fees.fee_per_metered_mwh or 0):
        worst += per_mwh * rules.mechanism.size(rules.terms, bid).mwh
    return to_micros(worst) if worst < MAX_AMOUNT else None


def check_bid(
    rules: Rules, auction: Auction, participant: Registration, revision: int, given: Json
) -> CheckedBid:
    """Reads a bid under the auction's rules, and works out its worst case. Raises if it does not fit."""
    if participant.id == auction.auctioneer:
        raise Refusal("own_auction", "the auctioneer cannot bid in its own auction")
    data = as_registered(rules, auction, participant, given)
    bid = read_bid(rules.mechanism, rules.terms, data)
    body, metered = to_json(data).decode(), rules.mechanism.needs_meter(rules.terms, bid)
    return CheckedBid(
        auction,
        participant,
        revision,
        False,
        body,
        worst_micros(rules, auction, bid),
        metered,
        tuple(bid.mended()),
    )


def with_capacity(forecast: Json, terms: Json, generator: Registration, auction: Timed) -> Json:
    """Adds the generator's registered capacity to a forecast, unless it or the terms state one."""
    registered = capacity_mwh(generator, auction)
    if registered is None or "capacity_mwh" in terms or "capacity_mwh" in forecast:
        return forecast
    return forecast | {"capacity_mwh": registered}


def check_forecast(
    tx: Transaction,
    auction: Auction,
    sender: Registration,
    generator: Registration,
    revision: int,
    given: Json,
) -> CheckedBid:
    """Reads a forecast under the auction's terms. Raises if it passes the generator's capacity."""
    public = json.loads(auction.terms)
    forecast, registered = with_capacity(given, public, generator, auction), capacity_mwh(generator, auction)
    terms = read_rules(tx, auction, public | {"forecast": forecast}).terms
    try:
        top = read_forecast(forecast).distribution(public.get("capacity_mwh")).top
    except Refusal as refusal:
        raise refusal.under("forecast") from None
    if registered is not None and top > registered and not _agrees(top, registered):
        reason = f"it reaches {top} MWh, above the registered capacity of {registered} MWh"
        raise Refusal("not_as_registered", reason, "forecast")
    return CheckedBid(
        auction, sender, revision, True, to_json(forecast).decode(), notes=tuple(terms.mended())
    )
