"""Checks each reading, price and call against the registry, and says which must be held."""

from collections.abc import Callable, Iterator, Sequence
from functools import cached_property, partial
from typing import NamedTuple

from twosettle import mechanisms
from twosettle.core.limits import MAX_VALUES_IN_MESSAGE
from twosettle.core.model import Model
from twosettle.core.money import MICRO, micros_text, rounded_text
from twosettle.errors import Refusal
from twosettle.events.fields import instant_text
from twosettle.events.readings import (
    AnyPrices,
    AnyReadings,
    Realisation,
    SubmitCalls,
    SubmitStrip,
    realised_calls,
)
from twosettle.events.trades import SubmitTrade
from twosettle.processors.metering.prices import PriceRules
from twosettle.processors.metering.sent import Details, as_sent, new_strips
from twosettle.processors.metering.strips import Strip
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


class Refused(NamedTuple):
    """An item that is refused, or that many values of a strip."""

    refusal: Refusal
    values: int = 1


Checked = Strip | Calls | CheckedTrade | Refused
WhyHeld = Callable[[int], str | None]
"""Says why a value must wait for the operator, if it must. The plausible values are one range."""


def _count_values(item: Model | Refusal) -> int:
    return len(item.values) if isinstance(item, SubmitStrip) else 1


def within_limit(message: Message) -> Message:
    """Refuses a message as a whole if it has too many values. They are judged under a lock."""
    if (count := sum(_count_values(item) for _, item in message.items)) <= MAX_VALUES_IN_MESSAGE:
        return message
    reason = f"a message has at most {MAX_VALUES_IN_MESSAGE:,} values; this has {count:,}"
    return message._replace(items=[("", Refusal("too_large", reason))])


def _why_implausible(details: Details, meter: MeterLimits, wh: int) -> str | None:
    """Says why a reading must wait for the operator: it is too large, or has the wrong sign."""
    hours = details.seconds / 3600
    if meter.capacity_mw is not None:
        most_wh = round(meter.capacity_mw * MICRO * hours)
        if abs(wh) > most_wh * PLAUSIBLE_SHARE_OF_CAPACITY:
            most = f"{meter.capacity_mw:g} MW gives at most {micros_text(most_wh)} MWh"
            return f"{micros_text(wh)} MWh, where {most}"
    if wh >= 0:
        return None
    direction = details.direction or meter.direction
    if direction == "import" or (
        direction == "export" and -wh > standby_mw(meter.capacity_mw) * MICRO * hours
    ):
        return f"{micros_text(wh)} MWh, where an {direction} is a positive amount"
    return None


def _with_holds(strip: Strip, why_held: WhyHeld) -> Iterator[Strip]:
    """Yields a strip in parts, in which each reading that is to be held stands alone."""
    first = 0
    if any(map(why_held, {min(strip.values), max(strip.values)})):
        for place, reason in enumerate(map(why_held, strip.values)):
            if reason:
                if first < place:
                    yield strip.part(first, place)
                first = place + 1
                yield strip.part(place, first)._replace(state="held", held_for=reason)
    if first < len(strip.values):
        yield strip.part(first, len(strip.values))


class ReadingChecker:
    """Checks one batch's items.

    It reads only the registry, once for all that they name, and takes no lock.
    """

    def __init__(self, tx: Transaction, messages: Sequence[Message]) -> None:
        items = [item for message in messages for _, item in message.items]
        self._tx = tx
        self._meters = meter_limits(tx, (i.meter for i in items if isinstance(i, AnyReadings)))
        markets = find_markets(tx, (i.market for i in items if isinstance(i, AnyPrices)))
        self._markets = {name: PriceRules(tx, market) for name, market in markets.items()}
        self._auctions = find_auctions(tx, (i.auction for i in items if type(i) is SubmitCalls))
        self._trades = TradeChecker(tx, (i for i in items if type(i) is SubmitTrade))

    def check(self, message: Message, item: Model | Refusal) -> Sequence[Checked]:
        """Gives an item as it is to be stored or refused. A strip may come in several parts, in order."""
        try:
            if isinstance(item, Refusal):
                return [Refused(item)]
            if isinstance(item, AnyReadings | AnyPrices):
                if item.overrule and message.key.role != "operator":
                    raise Refusal("forbidden", "only an operator overrules", "overrule")
                if isinstance(item, AnyReadings):
                    return self._readings(message, item)
                return self._prices(message, item)
            if isinstance(item, SubmitTrade):
                return [self._trades.check(message, item)]
            assert isinstance(item, SubmitCalls)
            return [self._calls(message, item)]
        except Refusal as refusal:
            return [Refused(refusal, _count_values(item))]

    def _readings(self, message: Message, item: AnyReadings) -> list[Strip | Refused]:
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
        sent = as_sent(item)
        why_held = partial(_why_implausible, sent.details, limits)
        return self._taken(new_strips(sent, message), limits.market, why_held)

    def _prices(self, message: Message, item: AnyPrices) -> list[Strip | Refused]:
        if message.key.role != "operator" and item.market not in message.key.markets:
            raise Refusal("forbidden", f"this key may not write the prices of {item.market}", "market")
        if (rules := self._markets.get(item.market)) is None:
            raise Refusal("unknown_market", f"there is no market {item.market}", "market")
        rules.check_is_used(item)
        strips = new_strips(as_sent(item), message, is_known_ahead=item.kind == "spot")
        return self._taken(strips, item.market, rules.why_implausible)

    @cached_property
    def _refusing_early(self) -> list[str]:
        markets = list_markets(self._tx)
        return [each.id for each in markets if each.refuse_early_readings and each.state != "retired"]

    def _taken(self, strips: Sequence[Strip], market: str | None, why_held: WhyHeld) -> list[Strip | Refused]:
        """Refuses early readings where a market does so. A meter that names no market counts in all."""
        parts: list[Strip | Refused] = []
        for strip in strips:
            if strip.early and (strict := [each for each in self._refusing_early if market in (None, each)]):
                end = instant_text(strip.part(0, 1).end)
                reason = (
                    f"the market {strict[0]} takes nothing before its interval has ended: send it after {end}"
                )
                parts.append(Refused(Refusal("early_reading", reason, "end"), len(strip.values)))
            else:
                parts += _with_holds(strip, why_held)
        return parts

    def _calls(self, message: Message, item: SubmitCalls) -> Calls:
        if message.key.role != "operator":
            raise Refusal("forbidden", "only an operator calls reserve")
        if (auction := self._auctions.get(item.auction)) is None:
            raise Refusal("unknown_auction", f"there is no auction {item.auction}", "auction")
        if item.called_mwh and not mechanisms.find(auction.mechanism).takes_calls:
            raise Refusal("calls_not_used", f"{auction.mechanism} has no reserve to call", "auction")
        called = {name: rounded_text(mwh) for name, mwh in sorted(item.called_mwh.items())}
        realisation = realised_calls(auction.market, auction.start, auction.end, item.version, called)
        return Calls(realisation.series, auction.id, realisation)
