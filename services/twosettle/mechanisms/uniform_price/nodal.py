"""The trades on a network: the greatest welfare that the lines allow, at the lowest valid prices."""

import math
from collections.abc import Sequence
from functools import partial

import numpy as np

from twosettle.core.money import MICRO
from twosettle.mechanisms.network.dispatch import Dispatch, Steps
from twosettle.mechanisms.network.grid import Grid
from twosettle.mechanisms.network.prices import lowest_prices, solution
from twosettle.mechanisms.network.report import binding_lines, flows_mw, price_parts
from twosettle.mechanisms.uniform_price.bids import UniformBid
from twosettle.mechanisms.uniform_price.crossing import Trades, at_one_price
from twosettle.mechanisms.uniform_price.terms import UniformTerms


def at_nodal_prices(terms: UniformTerms, bids: Sequence[UniformBid]) -> Trades:
    grid = Grid.of(terms)
    nodes = np.array([terms.node_number(bid.node) for bid in bids], np.intp)
    signs = np.array([bid.sign for bid in bids], float)
    owner = np.repeat(np.arange(len(bids)), np.array([len(bid.blocks) for bid in bids], np.intp))
    limit = np.array([block.price for bid in bids for block in bid.blocks])
    mwh = np.rint(np.array([block.mwh for bid in bids for block in bid.blocks]) * MICRO) / MICRO
    owner, limit, mwh = owner[mwh > 0], limit[mwh > 0], mwh[mwh > 0]
    steps, group = Steps(nodes[owner], signs[owner], limit, mwh).merged()

    dispatch = Dispatch(grid, steps, hours=terms.hours)
    dispatch.must_solve()
    duals = dispatch.prices(), dispatch.line_values()
    dispatch.share_ties()
    found = lowest_prices(dispatch, solution(dispatch, *duals))

    prices = [None if math.isnan(price) else price for price in found.prices[0].tolist()]
    lines = {"flows": flows_mw(grid, found.flows, terms.hours)[0].tolist()}
    lines["binding"] = binding_lines(grid, found, terms.hours)[0]
    if not (found.forward_full | found.backward_full).any() and not grid.parts(grid.source >= 0).any():
        # The network changes nothing, down to the last digit.
        trades = at_one_price(bids)
        same = dict.fromkeys(grid.nodes, trades.report["price"])
        return trades._replace(report={**trades.report, "prices": same, **lines, "congestion_rent": 0.0})

    # Sorted, so that a sum does not depend on the order in which a bid lists its blocks.
    order = np.lexsort((mwh, group))
    shares = (mwh * (found.accepted / steps.mwh)[group])[order]
    awards = np.bincount(owner[order], shares, len(bids)).round(10)
    bought = np.bincount(steps.place, found.accepted * (steps.sign < 0), len(grid.nodes)).astype(float)
    known = np.nan_to_num(found.prices[0])
    volume, rent = math.fsum(bought), -math.fsum(steps.sign * found.accepted * known[steps.place])
    report = {
        "price": round(math.fsum(bought * known) / volume, 9) + 0.0 if volume else None,
        "volume_mwh": round(volume, 9),
        "prices": dict(zip(grid.nodes, prices, strict=True)),
        **lines,
        "congestion_rent": round(rent if grid.shift_mw.any() else max(rent, 0.0), 6) + 0.0,
    }
    return Trades(
        -math.fsum(steps.sign * steps.price * found.accepted),
        awards.tolist(),
        [prices[node] for node in nodes.tolist()],
        report,
        partial(price_parts, grid, found, 0, bought),
    )
