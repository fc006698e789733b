"""Gathers what a mechanism's second stage needs from one period's realisations."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from twosettle.core.money import MICRO, text_micros
from twosettle.events.readings import Direction, Realisation, calls_series, meter_series, price_series
from twosettle.mechanisms.interface import Actuals, Json, Mechanism, Needs
from twosettle.processors.settlement.meters import CountedMeters

MetersOf = Callable[[Needs], CountedMeters]


@dataclass
class Inputs:
    """What one period's second stage has, and what it waits for."""

    actuals: Actuals | None = None
    """None while no payment can be certain. It leaves out those whose meter or price is missing."""
    meters: dict[str, list[str]] = field(default_factory=dict)
    """By participant, its meters if all are read. Empty for one that has none and needs none."""
    directions: dict[str, Direction] = field(default_factory=dict)
    """The registered direction of each of those meters that has one."""
    read: dict[str, tuple[list[Realisation], int]] = field(default_factory=dict)
    """By participant, its meters' realisations and the Wh that it traded by them, which may be negative."""
    used: list[Realisation] = field(default_factory=list)
    waiting_for: list[str] = field(default_factory=list)


def directed(meter: Realisation, registered: Direction | None) -> Realisation:
    """Gives a realisation its meter's registered direction, if its readings state none."""
    return meter if meter.direction else meter.model_copy(update={"direction": registered})


def traded_wh(meter: Realisation, buys: bool) -> int:
    """Gives what a meter read as a sale or as a purchase. With no direction, it is taken to be that."""
    read_wh = text_micros(meter.value or "0")
    if meter.direction is None:
        return read_wh
    fed_in_wh = -read_wh if meter.direction == "import" else read_wh
    return -fed_in_wh if buys else fed_in_wh


class _Gatherer:
    def __init__(self, market: str, realised: Mapping[str, Realisation]) -> None:
        self._market, self._realised = market, realised
        self.inputs = Inputs()

    def _find(self, series: str, label: str, absent: str) -> Realisation | None:
        found = self._realised.get(series)
        if found is None or found.problem:
            self.inputs.waiting_for.append(f"{label}: {found.problem if found else absent}")
            return None
        return found

    def calls(self) -> dict[str, float] | None:
        if found := self._find(calls_series(self._market), "calls", "the operator has sent none"):
            self.inputs.used.append(found)
            return {name: float(mwh) for name, mwh in (found.called_mwh or {}).items()}
        return None

    def _is_priced(self, node: str | None) -> bool:
        found = self._realised.get(price_series(self._market, node))
        return found is not None and not found.withdrawn

    def prices(self, nodes: Sequence[str]) -> dict[str | None, float | None]:
        """Gives each node's own price, and under None the one for the others. A missing one is None."""
        own: list[str | None] = [node for node in nodes if self._is_priced(node)]
        if own and not self._is_priced(None):
            own = list(nodes)
        prices: dict[str | None, float | None] = {}
        for node in own if own and len(own) == len(nodes) else [*own, None]:
            label = f"real-time price at {node}" if node else "real-time price"
            prices[node] = None
            if found := self._find(price_series(self._market, node), label, "none sent"):
                self.inputs.used.append(found)
                prices[node] = float(found.value or 0)
        return prices

    def _meter(self, meter: str, registered: Direction | None) -> Realisation | None:
        found = self._find(meter_series(meter), f"meter {meter}", "no reading")
        if found is None or registered is None:
            return found
        if registered == "net" and found.direction in ("export", "import"):
            self.inputs.waiting_for.append(
                f"meter {meter}: it is net, and only its {found.direction} is read"
            )
            return None
        return directed(found, registered)

    def metered(self, needs: Needs, counted: CountedMeters) -> dict[str, float]:
        """Gives the MWh of each participant whose meters are all read."""
        metered, optional, directions = {}, set(needs.optional), counted.directions
        for participant in needs.meters:
            if not (meters := counted.by_owner.get(participant)):
                if participant in optional:
                    self.inputs.meters[participant] = []
                else:
                    self.inputs.waiting_for.append(f"participant {participant}: no meter is registered")
                continue
            read = [found for meter in meters if (found := self._meter(meter, directions.get(meter)))]
            if len(read) < len(meters):
                continue
            self.inputs.meters[participant] = meters
            self.inputs.directions.update(
                (meter, directions[meter]) for meter in meters if meter in directions
            )
            self.inputs.used += read
            buys = needs.sides.get(participant) == "buy"
            energy_wh = sum(traded_wh(each, buys) for each in read)
            self.inputs.read[participant] = (read, energy_wh)
            # A plant that stands still draws a little, and a buyer may feed in. Either has traded nothing.
            if not needs.signed or (buys and any(each.direction for each in read)):
                energy_wh = max(0, energy_wh)
            metered[participant] = energy_wh / MICRO
        return metered


def _nodes_that_pay(needs: Needs, counted: CountedMeters) -> Sequence[str]:
    """Leaves out the nodes at which there are only losers with no meter, since those owe nothing."""
    if not needs.node_of:
        return needs.nodes
    unmetered = {name for name in needs.optional if not counted.by_owner.get(name)}
    return sorted({node for name, node in needs.node_of.items() if name not in unmetered}) or needs.nodes


def gather(
    mechanism: Mechanism[Any, Any],
    plan: Json,
    market: str,
    period: int,
    realised: Mapping[str, Realisation],
    meters_of: MetersOf,
) -> Inputs:
    """Collects one period's calls, prices and meters from its realisations."""
    gatherer, needs, called = _Gatherer(market, realised), mechanism.needs(plan, None), None
    if needs.calls and (called := gatherer.calls()) is not None:
        needs = mechanism.needs(plan, called)
    counted = meters_of(needs)
    prices = gatherer.prices(_nodes_that_pay(needs, counted)) if needs.real_time_price else {}
    metered = gatherer.metered(needs, counted)
    if needs.calls and called is None:
        return gatherer.inputs
    if None in prices.values():
        if not needs.node_of or set(prices.values()) == {None}:
            return gatherer.inputs
        # Those at a node with no price wait as if their meters were unread, so its stand-in of 0 pays nobody.
        unpriced = {node for node in needs.nodes if prices.get(node, prices.get(None)) is None}
        metered = {name: mwh for name, mwh in metered.items() if needs.node_of[name] not in unpriced}
        prices |= dict.fromkeys(unpriced, 0.0)
    by_node = {node: price for node, price in prices.items() if node and price is not None}
    gatherer.inputs.actuals = Actuals(metered, prices.get(None), called, by_node, period)
    return gatherer.inputs
