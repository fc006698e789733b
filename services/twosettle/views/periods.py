"""An auction's figures period by period and node by node, for those that have several of either."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from twosettle.mechanisms.interface import Actuals
from twosettle.mechanisms.summary import BindingLine, PeriodSummary, Summary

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
    binding: Sequence[BindingLine] = ()


def _prices(period: PeriodSummary, node: str | None) -> PeriodFigures:
    if not (prices := period.node_prices):
        return PeriodFigures(price=period.price)
    known = [price for price in prices.values() if price is not None]
    return PeriodFigures(
        price=prices.get(node or ""),
        lowest=min(known, default=None),
        highest=max(known, default=None),
        by_node={name: price for name, price in prices.items() if len(prices) <= NODES_KEPT or name == node},
        binding=period.binding,
    )


def _metered(schedules: Mapping[str, Sequence[float]], actuals: Actuals, only: str | None) -> float | None:
    if only is None:
        sellers = (name for name, schedule in schedules.items() if schedule[actuals.period - 1] > 0)
        return sum(actuals.meter.get(name, 0.0) for name in sellers)
    # A buyer's meter may give what it took with either sign.
    only_buys = only in schedules and min(schedules[only]) < 0 >= max(schedules[only])
    return -abs(actuals.meter[only]) if only_buys and only in actuals.meter else actuals.meter.get(only)


def period_figures(
    summary: Summary, settled: Sequence[Actuals], only: str | None, node: str | None
) -> list[PeriodFigures]:
    """List each period's figures for the bidder `only`, or else the totals. One price gives no list."""
    found, schedules = [_prices(period, node) for period in summary.periods], summary.schedules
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
