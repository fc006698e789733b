"""Checks each reading, price and call against the registry, and says which must be held."""

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

from twosettle import mechanisms
from twosettle.core.model import Model
from twosettle.core.money import MICRO, micros_text, rounded_text
from twosettle.errors import Refusal
from twosettle.events.fields import instant_text
from twosettle.events.readings import Realisation, SubmitCalls, SubmitPrice, SubmitReading, calls_series
from twosettle.events.trades import SubmitTrade
from twosettle.processors.metering.prices import PriceRules
from twosettle.processors.metering.reading import Reading, SentValue, as_stored, new_reading
from twosettle.processors.metering.spans import seconds_between
from twosettle.processors.metering.trades import CheckedTrade, TradeChecker
from twosettle.registry.auctions import find_auctions
from twosettle.registry.markets import find_markets, list_markets
from twosettle.registry.messages import Message
from twosettle.registry.meters import PLAUSIBLE_SHARE_OF_CAPACITY, MeterLimits, meter_limits, standby_mw
from twosettle.runtime.transaction import Transaction


class Calls(NamedTuple):
    series: str
    auction: str
    realisation: Realisation


def _why_implausible(sent: SentValue, meter: MeterLimits) -> str | None:
    """Says why a reading must wait for the operator: it is too large, or has the wrong sign."""
    hours = seconds_between(sent.start, sent.end) / 3600
    if meter.capacity_mw is not None:
        most_wh = round(meter.capacity_mw * MICRO * hours)
        if abs(sent.value) > most_wh * PLAUSIBLE_SHARE_OF_CAPACITY:
            most = f"{meter.capacity_mw:g} MW gives at most {micros_text(most_wh)} MWh"
            return f"{micros_text(sent.value)} MWh, where {most}"
    if sent.value >= 0:
        return None
    direction = sent.direction or meter.direction
    if direction == "import" or (
        direction == "export" and -sent.value > standby_mw(meter.capacity_mw) * MICRO * hours
    ):
        return f"{micros_text(sent.value)} MWh, where an {direction} is a positive amount"
    return None


class ReadingChecker:
    """Checks one batch's items.

    It reads only the registry, once for all that they name, and takes no lock.
    """

    def __init__(self, tx: Transaction, messages: Sequence[Message]) -> None:
        items = [item for message in messages for _, item in message.items]
        self._tx = tx
        self._meters = meter_limits(tx, (i.meter for i in items if type(i) is SubmitReading))
        markets = find_markets(tx, (i.market for i in items if type(i) is SubmitPrice))
        self._markets = {name: PriceRules(tx, market) for name, market in markets.items()}
        self._auctions = find_auctions(tx, (i.auction for i in items if type(i) is SubmitCalls))
        self._trades = TradeChecker(tx, (i for i in items if type(i) is SubmitTrade))

    def check(self, message: Message, item: Model | Refusal) -> Reading | Calls | CheckedTrade | Refusal:
        """Gives an item as it is to be stored, or the reason for which it is refused."""
        try:
            if isinstance(item, Refusal):
                return item
            if isinstance(item, (SubmitReading, SubmitPrice)):
                if item.overrule and message.key.role != "operator":
                    raise Refusal("forbidden", "only an operator overrules", "overrule")
                if isinstance(item, SubmitReading):
                    return self._reading(message, item)
                return self._price(message, item)
            if isinstance(item, SubmitTrade):
                return self._trades.check(message, item)
            assert isinstance(item, SubmitCalls)
            return self._calls(message, item)
        except Refusal as refusal:
            return refusal

    def _reading(self, message: Message, item: SubmitReading) -> Reading:
        if message.key.role != "operator" and item.meter not in message.key.meters:
            raise Refusal("forbidden", f"this key may not write the meter {item.meter!r}", "meter")
        if (limits := self._meters.get(item.meter)) is None:
            raise Refusal("unknown_meter", f"{item.meter!r} is not a registered meter", "meter")
        if {item.direction, limits.direction} == {"export", "import"}:
            reason = (
                f"{item.meter!r} is registered as an {limits.direction} meter: "
                f"register another for its {item.direction}, or this one as net"
            )
            raise Refusal("wrong_direction", reason, "direction")
        sent = as_stored(item)
        held_for = _why_implausible(sent, limits)
        return self._in_time(new_reading(sent, held_for, message), limits.market)

    def _price(self, message: Message, item: SubmitPrice) -> Reading:
        if message.key.role != "operator" and item.market not in message.key.markets:
            raise Refusal("forbidden", f"this key may not write the prices of {item.market}", "market")
        if (rules := self._markets.get(item.market)) is None:
            raise Refusal("unknown_market", f"there is no market {item.market}", "market")
        rules.check_is_used(item)
        price = new_reading(
            as_stored(item), rules.why_implausible(item), message, is_known_ahead=item.kind == "spot"
        )
        return self._in_time(price, item.market)

    @cached_property
    def _refusing_early(self) -> list[str]:
        markets = list_markets(self._tx)
        return [each.id for each in markets if each.refuse_early_readings and each.state != "retired"]

    def _in_time(self, reading: Reading, market: str | None) -> Reading:
        """Refuses an early reading where a market does so. A meter that names no market counts in all."""
        if not reading.early:
            return reading
        for strict in self._refusing_early:
            if market in (None, strict):
                end = instant_text(reading.end)
                reason = (
                    f"the market {strict} takes nothing before its interval has ended: send it after {end}"
                )
                raise Refusal("early_reading", reason, "end")
        return reading

    def _calls(self, message: Message, item: SubmitCalls) -> Calls:
        if message.key.role != "operator":
            raise Refusal("forbidden", "only an operator calls reserve")
        if (auction := self._auctions.get(item.auction)) is None:
            raise Refusal("unknown_auction", f"there is no auction {item.auction}", "auction")
        if item.called_mwh and not mechanisms.find(auction.mechanism).takes_calls:
            raise Refusal("calls_not_used", f"{auction.mechanism} has no reserve to call", "auction")
        series = calls_series(auction.market)
        called = {name: rounded_text(mwh) for name, mwh in sorted(item.called_mwh.items())}
        realisation = Realisation(
            series=series, start=auction.start, end=auction.end, sequence=item.version, called_mwh=called
        )
        return Calls(series, auction.id, realisation)
