"""One period of an auction on a network: each node's price, the lines that bind, and a picture."""

from typing import NamedTuple

from markupsafe import Markup

from twosettle.mechanisms.interface import Json
from twosettle.registry.terms import filled_terms
from twosettle.reports.auction import AuctionDetail
from twosettle.reports.charts.grid import MOST_NODES, Wire, draw_grid
from twosettle.reports.periods import at_period, binding_in, node_prices
from twosettle.runtime.transaction import Transaction


class NetworkView(NamedTuple):
    prices: list[tuple[str, float | None]]
    """The dearest node first."""
    binding: list[Json]
    picture: Markup | None


def _wires(network: Json, report: Json, place: int) -> list[Wire]:
    """A participant's report has no flows, since one can give away the bid behind a line."""
    full = {frozenset((line["from"], line["to"])) for line in binding_in(report, place)}
    flows = report.get("flows") or [None] * len(network["lines"])
    return [
        Wire(line["from"], line["to"], at_period(flow, place), frozenset((line["from"], line["to"])) in full)
        for line, flow in zip(network["lines"], flows, strict=True)
    ]


def network_view(tx: Transaction, auction: AuctionDetail, place: int) -> NetworkView | None:
    """`place` counts periods from 0."""
    if not (prices := node_prices(auction.report, place)):
        return None
    picture = None
    if len(prices) <= MOST_NODES:
        wires = _wires(filled_terms(tx, auction, auction.terms)["network"], auction.report, place)
        picture = draw_grid(prices, wires, f"{auction.currency}/MWh")
    return NetworkView(
        sorted(prices.items(), key=lambda each: (each[1] is None, -(each[1] or 0), each[0])),
        sorted(binding_in(auction.report, place), key=lambda line: -line["shadow_price"]),
        picture,
    )
