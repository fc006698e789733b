"""A picture of a small grid: its nodes with their prices, and its lines with their flows."""

from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np
from markupsafe import Markup, escape

MOST_NODES = 30
_LABELLED_LINES = 12
_SMOOTHING_ROUNDS = 100
_SHADES = 5


class Wire(NamedTuple):
    """A positive flow runs from `start` to `end`. None is a flow that is not shown."""

    start: str
    end: str
    flow_mw: float | None
    is_full: bool


class Spot(NamedTuple):
    """In percent of the picture."""

    x: float
    y: float

    def towards(self, other: "Spot", share: float) -> "Spot":
        return Spot(self.x + (other.x - self.x) * share, self.y + (other.y - self.y) * share)

    def at(self, x: str = "x", y: str = "y") -> str:
        return f'{x}="{self.x:.1f}%" {y}="{self.y:.1f}%"'


def lay_out(nodes: Sequence[str], wires: Sequence[Wire]) -> dict[str, Spot]:
    """Grids come with no map, so nodes are set apart by the number of lines between them (SMACOF)."""
    count, place = len(nodes), {node: index for index, node in enumerate(nodes)}
    hops = np.where(np.eye(count), 0, np.inf)
    for wire in wires:
        hops[place[wire.start], place[wire.end]] = hops[place[wire.end], place[wire.start]] = 1
    for via in range(count):
        hops = np.minimum(hops, hops[:, [via]] + hops[[via], :])
    hops[np.isinf(hops)] = hops[np.isfinite(hops)].max() + 1
    centring = np.eye(count) - 1 / count
    sizes, axes = np.linalg.eigh(-centring @ hops**2 @ centring)
    angles = 2 * np.pi * np.arange(count) / count
    # A little of a circle parts the nodes that the first guess puts on one spot.
    points = 0.1 * np.c_[np.cos(angles), np.sin(angles)] + (axes * np.sqrt(sizes.clip(0)))[:, :-3:-1]
    for _ in range(_SMOOTHING_ROUNDS):
        pull = hops / np.linalg.norm(points[:, None] - points, axis=2).clip(1e-9)
        points = (np.diag(pull.sum(axis=1)) - pull) @ points / count
    middle, extent = (points.max(axis=0) + points.min(axis=0)) / 2, np.ptp(points, axis=0).clip(1)
    return {node: Spot(*(50 + 100 * (points[place[node]] - middle) / extent)) for node in nodes}


def _joined(wires: Sequence[Wire]) -> list[Wire]:
    """Parallel lines as one, which points the way that the power flows."""
    pairs: dict[tuple[str, str], Wire] = {}
    for start, end, flow, is_full in wires:
        pair, sign = ((start, end), 1) if start < end else ((end, start), -1)
        known = pairs.get(pair, Wire(*pair, None, False))
        total = None if flow is None else (known.flow_mw or 0) + sign * flow
        pairs[pair] = Wire(*pair, total, known.is_full or is_full)
    return [
        Wire(end, start, -flow, is_full) if flow and flow < 0 else Wire(start, end, flow, is_full)
        for start, end, flow, is_full in pairs.values()
    ]


def _wires(wires: Sequence[Wire], spots: Mapping[str, Spot]) -> Iterator[str]:
    for wire in wires:
        start, end, kind = spots[wire.start], spots[wire.end], "full" if wire.is_full else "free"
        yield f'<g class="{kind}"><line {start.at("x1", "y1")} {end.at("x2", "y2")}/>'
        if flow := wire.flow_mw:
            yield f"<title>{escape(wire.start)} to {escape(wire.end)}: {flow:,.6g} MW</title>"
            part = f"{start.at('x1', 'y1')} {start.towards(end, 0.7).at('x2', 'y2')}"
            yield f'<line {part} marker-end="url(#arrow-{kind})"/>'
            if wire.is_full or len(wires) <= _LABELLED_LINES:
                text = f"{flow:,.{0 if flow >= 100 else 1}f}"
                yield f'<text {start.towards(end, 0.42).at()} dy="-7">{text}</text>'
        yield "</g>"


def _nodes(prices: Mapping[str, float | None], spots: Mapping[str, Spot]) -> Iterator[str]:
    known = [price for price in prices.values() if price is not None]
    low, high = min(known, default=0.0), max(known, default=0.0)
    for node, spot in spots.items():
        price = prices.get(node)
        shade = round((_SHADES - 1) * (price - low) / (high - low)) if price is not None and high > low else 0
        yield f'<circle class="shade-{shade}" {spot.at("cx", "cy")} r="9"/>'
        yield f'<text class="node" {spot.at()} dy="-15">{escape(node[:16])}</text>'
        yield f'<text {spot.at()} dy="25">{"–" if price is None else f"{price:z,.2f}"}</text>'


def draw_grid(prices: Mapping[str, float | None], wires: Sequence[Wire], unit: str) -> Markup | None:
    """Draws a network as SVG, with every label escaped. Returns None if it is too large to read."""
    nodes = sorted({*prices, *(end for wire in wires for end in (wire.start, wire.end))})
    if not 2 <= len(nodes) <= MOST_NODES:
        return None
    spots = lay_out(nodes, wires)
    flows = ", flows in MW" * any(wire.flow_mw for wire in wires)
    arrows = "".join(
        f'<marker id="arrow-{kind}" class="{kind}" markerUnits="userSpaceOnUse" viewBox="0 0 10 10" '
        'refX="5" refY="5" markerWidth="12" markerHeight="12" orient="auto">'
        '<path d="M0 0L10 5L0 10z"/></marker>'
        for kind in ("free", "full")
    )
    return Markup(
        f'<figure class="chart grid"><figcaption><span>Prices in {escape(unit)}{flows}</span>'
        '<ul class="chart-legend"><li><i class="chart-dots colour-0"></i>Cheapest</li>'
        '<li><i class="chart-dots colour-1"></i>Dearest</li>'
        '<li><i class="chart-line colour-4"></i>Full line</li></ul></figcaption>'
        '<div class="grid-plot"><svg role="img" aria-label="The grid. The tables have the figures.">'
        f"{arrows}{''.join(_wires(_joined(wires), spots))}{''.join(_nodes(prices, spots))}"
        "</svg></div></figure>"
    )
