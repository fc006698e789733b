"""An auction's figures period by period and node by node, for those that have several of either."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from twosettle.mechanisms.interface import Actuals, Json
from twosettle.processors.clearing.result import Result

NODES_KEPT = 6


@dataclass
class PeriodFigures:
    """Energy is in MWh, with sales positive: a bidder's own, or else all that was sold."""

    scheduled: float | None = None
    metered: float | None = None
    price: float | None = None
    lowest: float | None = None
    highest: float | None = None
    by_node: dict[str, float | None] = field(default_factory=dict)
    """Every node of a small grid, and of a large one the node that was asked for."""
    real_time_price: float | None = None
    binding: list[Json] = field(default_factory=list)


def schedules_of(result: Result) -> dict[str, list[float]]:
    return {name: each["schedule"] for name, each in result.details.items() if "schedule" in each}


def count_periods(report: Json) -> int:
    prices = report.get("prices")
    first = next(iter(prices.values()), None) if isinstance(prices, dict) else prices
    return len(first) if isinstance(first, list) else 1


def at_period(figure: float | list[float] | None, place: int) -> float | None:
    return figure[place] if isinstance(figure, list) else figure


def node_prices(report: Json, place: int) -> dict[str, float | None]:
    """Empty without a network. `place` counts periods from 0."""
    prices = report.get("prices")
    return {node: at_period(each, place) for node, each in prices.items()} if isinstance(prices, dict) else {}


def binding_in(report: Json, place: int) -> list[Json]:
    return [line for line in report.get("binding", ()) if line.get("period", 1) == place + 1]


def _prices(report: Json, place: int, node: str | None) -> PeriodFigures:
    if not (prices := node_prices(report, place)):
        return PeriodFigures(price=at_period(report.get("prices"), place))
    known = [price for price in prices.values() if price is not None]
    return PeriodFigures(
        price=prices.get(node or ""),
        lowest=min(known, default=None),
        highest=max(known, default=None),
        by_node={name: price for name, price in prices.items() if len(prices) <= NODES_KEPT or name == node},
        binding=binding_in(report, place),
    )


def _metered(schedules: Mapping[str, list[float]], actuals: Actuals, only: str | None) -> float | None:
    if only is None:
        sellers = (name for name, schedule in schedules.items() if schedule[actuals.period - 1] > 0)
        return sum(actuals.meter.get(name, 0.0) for name in sellers)
    # A buyer's meter may give what it took with either sign.
    only_buys = only in schedules and min(schedules[only]) < 0 >= max(schedules[only])
    return -abs(actuals.meter[only]) if only_buys and only in actuals.meter else actuals.meter.get(only)


def period_figures(
    result: Result, settled: Sequence[Actuals], only: str | None, node: str | None
) -> list[PeriodFigures]:
    """Empty for an auction of one period and one price. `only` is a bidder, or None for the totals."""
    if "prices" not in result.report:
        return []
    found = [_prices(result.report, place, node) for place in range(count_periods(result.report))]
    schedules = schedules_of(result)
    for place, figures in enumerate(found):
        if only in schedules:
            figures.scheduled = schedules[str(only)][place]
        elif schedules and only is None:
            figures.scheduled = sum(max(0.0, each[place]) for each in schedules.values())
    for actuals in settled:
        figures = found[actuals.period - 1]
        figures.real_time_price = actuals.node_prices.get(node or "", actuals.real_time_price)
        figures.metered = _metered(schedules, actuals, only) if schedules else None
    return found
