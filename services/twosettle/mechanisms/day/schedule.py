"""Works out the day's prices and each bid's schedule, from the best selection of blocks."""

import math
from typing import NamedTuple

import numpy as np

from twosettle.mechanisms.arrays import Floats
from twosettle.mechanisms.day.bids import DayBid
from twosettle.mechanisms.day.orders import Orders
from twosettle.mechanisms.day.pricing import Pricing
from twosettle.mechanisms.day.search import BlockSearch
from twosettle.mechanisms.day.terms import DayTerms
from twosettle.mechanisms.interface import Book, Json
from twosettle.mechanisms.network.prices import Solution


class Day(NamedTuple):
    """Holds a cleared day. `steps`, `batteries` and `schedules` are MWh by bid and period, sales positive."""

    orders: Orders
    found: Solution
    ratios: Floats
    steps: Floats
    batteries: Floats
    schedules: Floats
    welfare: float
    gap: float
    is_centred: bool
    selection: Json
    """What the search chose, as plain JSON. `day_as_cleared` works the rest out from it."""

    def day_ahead(self) -> Floats:
        """Return each bid's day-ahead payment: Σ price × schedule, at its own node."""
        paid: Floats = (self.schedules * self.found.prices.T[self.orders.nodes]).sum(axis=1) + 0.0
        return paid

    def ratios_by_bid(self) -> list[dict[str, float]]:
        ratios: list[dict[str, float]] = [{} for _ in self.schedules]
        for (owner, block), ratio in zip(self.orders.blocks.listed, self.ratios.tolist(), strict=True):
            ratios[owner][block.id] = ratio
        return ratios


def clear_day(book: Book[DayTerms, DayBid]) -> Day:
    """Search for the best selection of blocks, and price it."""
    search = BlockSearch(Orders(book))
    best, bound = search.run()
    selection = {
        "choices": best.choices.tolist(),
        "ratios": best.pricing.ratios.tolist(),
        "bounded": search.bounded,
        "gap": (bound - best.welfare) / max(abs(bound), 1.0),
    }
    # A battery may have several best schedules, and the one with ties shared may have no valid prices.
    return _day(book, search, _with_ties_shared(search, selection) or best.pricing, selection)


def day_as_cleared(book: Book[DayTerms, DayBid], owner: int) -> Day:
    """Work a cleared day out again for one bid's explanation, from the plan and with no search if it can."""
    if book.plan and (selection := book.plan.get("selection")):
        search = BlockSearch(Orders(book))
        search.bounded = selection["bounded"]
        if pricing := _with_ties_shared(search, selection):
            day = _day(book, search, pricing, selection)
            stored = book.plan["bids"][book.bids[owner].participant]
            found = [*day.schedules[owner], day.day_ahead()[owner]]
            if np.allclose(found, [*stored["schedule"], stored["day_ahead"]], rtol=1e-12, atol=1e-6):
                return day
    return clear_day(book)


def _day(book: Book[DayTerms, DayBid], search: BlockSearch, pricing: Pricing, selection: Json) -> Day:
    orders = search.welfare.orders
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
    schedules = (by_steps + by_blocks + by_batteries).round(10) + 0.0
    return Day(
        orders,
        found,
        ratios,
        by_steps,
        by_batteries,
        schedules,
        welfare,
        selection["gap"],
        is_centred,
        selection,
    )


def _with_ties_shared(search: BlockSearch, selection: Json) -> Pricing | None:
    """Dispatch the steps around the selected blocks. None if that has no valid prices."""
    welfare, choices = search.welfare, np.array(selection["choices"], np.int8)
    if welfare.solve_with(choices, np.array(selection["ratios"])) is None or welfare.burnt_mwh().any():
        return None
    duals = welfare.prices(), welfare.line_values()
    welfare.share_ties()
    pricing = search.price(choices, duals)
    return pricing if pricing.valid else None
