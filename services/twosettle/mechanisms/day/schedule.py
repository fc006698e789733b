"""From the best selection of blocks to the day's prices and each bid's schedule."""

import math
from typing import NamedTuple

import numpy as np

from twosettle.mechanisms.day.bids import DayBid
from twosettle.mechanisms.day.orders import Orders
from twosettle.mechanisms.day.pricing import Pricing
from twosettle.mechanisms.day.search import Best, Search
from twosettle.mechanisms.day.terms import DayTerms
from twosettle.mechanisms.interface import Book
from twosettle.mechanisms.network.grid import Floats
from twosettle.mechanisms.network.prices import Solution


class Day(NamedTuple):
    """`steps`, `batteries` and `schedules` are MWh by bid and period, with sales positive."""

    orders: Orders
    found: Solution
    ratios: Floats
    steps: Floats
    batteries: Floats
    schedules: Floats
    welfare: float
    gap: float
    is_centred: bool

    def ratios_by_bid(self) -> list[dict[str, float]]:
        ratios: list[dict[str, float]] = [{} for _ in self.schedules]
        for (owner, block), ratio in zip(self.orders.blocks.listed, self.ratios.tolist(), strict=True):
            ratios[owner][block.id] = ratio
        return ratios


def clear_day(book: Book[DayTerms, DayBid]) -> Day:
    orders = Orders(book)
    search = Search(orders)
    best, bound = search.run()
    pricing = _with_ties_shared(search, best)
    (found, is_centred), ratios = pricing.centred(), pricing.ratios
    steps, blocks, periods = orders.steps, orders.blocks, book.terms.periods
    shape = (len(book.bids), periods)

    # Sorted, so that a sum does not depend on the order in which a bid lists its steps.
    order = np.lexsort((orders.step_mwh, orders.merged_into))
    group = orders.merged_into[order]
    mwh = orders.step_mwh[order] * (steps.sign * found.accepted / steps.mwh)[group]
    cells = orders.step_owner[order] * periods + steps.place[group] // len(orders.grid.nodes)
    by_steps = np.bincount(cells, mwh, shape[0] * periods).reshape(shape).astype(float)
    by_blocks, by_batteries = np.zeros((2, *shape))
    np.add.at(by_blocks, blocks.owner, blocks.by_period.toarray() * (blocks.sign * ratios)[:, None])
    by_batteries[[owner for owner, _ in orders.batteries]] = pricing.sold_by_batteries.reshape(-1, periods)

    wear = search.welfare.spread * pricing.sold_by_batteries.clip(0)
    welfare = 0.0 - math.fsum(
        np.concatenate([steps.sign * steps.price * found.accepted, blocks.cost * ratios, wear])
    )
    gap = (bound - best.welfare) / max(abs(bound), 1.0)
    schedules = (by_steps + by_blocks + by_batteries).round(10) + 0.0
    return Day(orders, found, ratios, by_steps, by_batteries, schedules, welfare, gap, is_centred)


def _with_ties_shared(search: Search, best: Best) -> Pricing:
    welfare = search.welfare
    if welfare.solve_with(best.choices, best.pricing.ratios) is not None and not welfare.burnt_mwh().any():
        duals = welfare.prices(), welfare.line_values()
        welfare.share_ties()
        if (pricing := search.price(best.choices, duals)).valid:
            return pricing
    # A battery had several best schedules, and this one is no good. The one that was found stands.
    return best.pricing
