"""The checks on a reading, a price or a call that need no lock: they read only the item and the registry."""

from collections.abc import Sequence
from typing import NamedTuple

from twosettle.core.limits import MAX_PRICE
from twosettle.core.model import Model
from twosettle.core.money import rounded_text, to_micros
from twosettle.errors import Refusal
from twosettle.events.readings import (
    Realisation,
    SubmitCalls,
    SubmitPrice,
    SubmitReading,
    calls_series,
    meter_series,
    price_series,
)
from twosettle.processors.metering.reading import (
    Reading,
    new_reading,
    watt_hours,
    why_implausible,
)
from twosettle.processors.metering.spans import Span
from twosettle.registry.auctions import find_auctions
from twosettle.registry.markets import known_markets
from twosettle.registry.messages import Message
from twosettle.registry.meters import meter_capacities_mw
from twosettle.runtime.transaction import Transaction


class Calls(NamedTuple):
    series: str
    auction: str
    realisation: Realisation


class Checker:
    def __init__(self, tx: Transaction, messages: Sequence[Message]) -> None:
        items = [item for message in messages for _, item in message.items]
        self._capacities = meter_capacities_mw(tx, (i.meter for i in items if type(i) is SubmitReading))
        self._markets = known_markets(tx, (i.market for i in items if type(i) is SubmitPrice))
        self._auctions = find_auctions(tx, (i.auction for i in items if type(i) is SubmitCalls))

    def check(self, message: Message, item: Model | Refusal) -> Reading | Calls | Refusal:
        try:
            if isinstance(item, Refusal):
                return item
            if isinstance(item, SubmitReading):
                return self._reading(message, item)
            if isinstance(item, SubmitPrice):
                return self._price(message, item)
            assert isinstance(item, SubmitCalls)
            return self._calls(message, item)
        except Refusal as refusal:
            return refusal

    def _reading(self, message: Message, item: SubmitReading) -> Reading:
        if message.key.role != "operator" and item.meter not in message.key.meters:
            raise Refusal("forbidden", f"this key may not write the meter {item.meter!r}", "meter")
        if item.meter not in self._capacities:
            raise Refusal("unknown_meter", f"{item.meter!r} is not a registered meter", "meter")
        seconds = Span(item.start, item.end).seconds
        energy_wh = watt_hours(item.value, item.unit, seconds)
        held_for = why_implausible(energy_wh, seconds, self._capacities[item.meter])
        return new_reading(meter_series(item.meter), item, energy_wh, held_for, message)

    def _price(self, message: Message, item: SubmitPrice) -> Reading:
        if message.key.role != "operator" and item.market not in message.key.markets:
            raise Refusal("forbidden", f"this key may not write the prices of {item.market}", "market")
        if item.market not in self._markets:
            raise Refusal("unknown_market", f"there is no market {item.market}", "market")
        if abs(item.price) > MAX_PRICE:
            raise Refusal("invalid_field", f"a price is at most {MAX_PRICE:,.0f} in size", "price")
        return new_reading(price_series(item.market), item, to_micros(item.price), None, message)

    def _calls(self, message: Message, item: SubmitCalls) -> Calls:
        if message.key.role != "operator":
            raise Refusal("forbidden", "only an operator calls reserve")
        if (auction := self._auctions.get(item.auction)) is None:
            raise Refusal("unknown_auction", f"there is no auction {item.auction}", "auction")
        series = calls_series(auction.market)
        called = {name: rounded_text(mwh) for name, mwh in sorted(item.called_mwh.items())}
        realisation = Realisation(
            series=series, start=auction.start, end=auction.end, sequence=item.version, called_mwh=called
        )
        return Calls(series, auction.id, realisation)
