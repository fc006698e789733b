"""One period of an auction on a network: each node's price, the lines that bind, and a picture."""

from collections.abc import Sequence
from typing import NamedTuple

from markupsafe import Markup

from twosettle.mechanisms.interface import Json
from twosettle.mechanisms.summary import BindingLine, PeriodSummary
from twosettle.processors.clearing.queries import Result
from twosettle.registry.terms import filled_terms
from twosettle.runtime.transaction import Transaction
from twosettle.views.auction import AuctionDetail
from twosettle.views.charts.grid import MOST_NODES, Wire, draw_grid
from twosettle.views.solving import summary_of


class NetworkView(NamedTuple):
    prices: list[tuple[str, float | None]]
    """The dearest node first."""
    binding: list[BindingLine]
    picture: Markup | None


def _wires(network: Json, period: PeriodSummary) -> list[Wire]:
    """List the lines to draw. A participant gets no flows, since one can give away the bid behind a line."""
    full = {frozenset((line["from"], line["to"])) for line in period.binding}
    flows: Sequence[float | None] = period.flows_mw or [None] * len(network["lines"])
    return [
        Wire(line["from"], line["to"], flow, frozenset((line["from"], line["to"])) in full)
        for line, flow in zip(network["lines"], flows, strict=True)
    ]


def network_view(tx: Transaction, auction: AuctionDetail, place: int) -> NetworkView | None:
    """Show one period, counted from 0, from as much of the report as the viewer may see."""
    seen = Result(objective=0, awards={}, day_ahead={}, report=auction.report, details={})
    periods = summary_of(auction.mechanism, seen, None).periods
    if not periods or not (prices := dict(periods[place].node_prices)):
        return None
    picture = None
    if len(prices) <= MOST_NODES:
        wires = _wires(filled_terms(tx, auction, auction.terms)["network"], periods[place])
        picture = draw_grid(prices, wires, f"{auction.currency}/MWh")
    return NetworkView(
        sorted(prices.items(), key=lambda each: (each[1] is None, -(each[1] or 0), each[0])),
        sorted(periods[place].binding, key=lambda line: -line["shadow_price"]),
        picture,
    )
