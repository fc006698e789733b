"""Gathers what a mechanism's second stage needs from one period's realisations."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from twosettle.core.money import MICRO, text_micros
from twosettle.events.auctions import Heading
from twosettle.events.readings import Realisation, calls_series, meter_series, price_series
from twosettle.mechanisms.interface import Actuals, Json, Mechanism

MetersOf = Callable[[Sequence[str]], Mapping[str, list[str]]]


@dataclass
class Inputs:
    """`actuals` may be used only when nothing is left in `waiting_for`."""

    actuals: Actuals = field(default_factory=Actuals)
    meters: dict[str, list[str]] = field(default_factory=dict)
    used: list[Realisation] = field(default_factory=list)
    waiting_for: list[str] = field(default_factory=list)


def gather(
    mechanism: Mechanism[Any, Any],
    plan: Json,
    auction: Heading,
    realised: Mapping[str, Realisation],
    meters_of: MetersOf,
) -> Inputs:
    inputs = Inputs()

    def take(series: str, label: str, absent: str) -> Realisation | None:
        found = realised.get(series)
        if found is None or found.problem:
            inputs.waiting_for.append(f"{label}: {found.problem if found else absent}")
            return None
        inputs.used.append(found)
        return found

    called = price = None
    needs = mechanism.needs(plan, None)
    if needs.calls and (calls := take(calls_series(auction.market), "calls", "the operator has sent none")):
        called = {name: float(mwh) for name, mwh in (calls.called_mwh or {}).items()}
        needs = mechanism.needs(plan, called)
    if needs.real_time_price and (
        found := take(price_series(auction.market), "real-time price", "none sent")
    ):
        price = float(found.value or 0)
    metered = {}
    owned = meters_of(needs.meters)
    for participant in needs.meters:
        if not (meters := owned.get(participant)):
            inputs.waiting_for.append(f"participant {participant}: no meter is registered")
            continue
        inputs.meters[participant] = meters
        sums = [take(meter_series(meter), f"meter {meter}", "no reading") for meter in meters]
        # A plant that stands still draws a little power. That is kept as read, and settled as no output.
        metered[participant] = max(0, sum(text_micros(each.value or "0") for each in sums if each)) / MICRO
    inputs.actuals = Actuals(metered, price, called)
    return inputs
