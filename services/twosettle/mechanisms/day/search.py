"""Branch and bound for the best selection of blocks that has valid prices.

Each node solves the welfare programme from the last basis. A solution with a block below its least ratio is
split on that block. One with no valid prices is split on the changes that could mend it: where nothing
divisible spans periods, only those that move prices the way the losing blocks need (Ceyhan, Köksalan and
Lokman, 2022). The search counts work and never reads a clock, so the audit finds the same answer.
"""

import heapq
from dataclasses import dataclass, field
from itertools import count

import numpy as np

from twosettle.errors import Refusal
from twosettle.mechanisms.arrays import Flags, Floats
from twosettle.mechanisms.day.orders import Orders
from twosettle.mechanisms.day.pricing import Pricing
from twosettle.mechanisms.day.welfare import CHARGING, DISCHARGING, OFF, ON, OPEN, Choices, Welfare
from twosettle.mechanisms.work import MAX_HEAVY_BIDS, MAX_SLOWDOWN

WORK_UNIT = 5_000_000
"""The programme's count of work for each unit of the term `max_work`."""
_STEPS_PER_WORK = 5


@dataclass(order=True)
class _Node:
    minus_bound: float
    """Minus a bound on its welfare, so that the most promising node sorts first."""
    number: int
    choices: Choices = field(compare=False)


@dataclass(frozen=True)
class Best:
    welfare: float
    choices: Choices
    """Those of the node that gave it. The pricing holds the ratios."""
    pricing: Pricing


class BlockSearch:
    """Searches the selections, and keeps the best valid one found so far."""

    def __init__(self, orders: Orders) -> None:
        self._blocks, self._max_work = orders.blocks, orders.terms.max_work * WORK_UNIT
        self._bid_work = min(orders.terms.max_bid_steps // _STEPS_PER_WORK, self._max_work)
        self.welfare = Welfare(orders)
        self._meshed = len(orders.grid.links) < len(orders.grid.source)
        self._coupled = bool(orders.batteries) or bool((self._blocks.min_ratio < 1).any())
        self._numbers = count()
        self._limit = self._repairing = 0
        self.bounded = True
        self.best: Best | None = None

    def run(self) -> tuple[Best, float]:
        """Return the best valid selection found, and a bound on the welfare of any."""
        self._start_with_no_blocks()
        queue = []
        if self.best is None or len(self._blocks) or self.best.choices.any():
            queue = self._explore(self._root(self.welfare.all_open()), self._bid_work // 2)
        if queue:
            self._reject_in_bulk(self._bid_work)
            queue = self._explore(queue, self._search_smaller_bids())
        if self.best is None:
            raise self._no_answer()
        bound = -queue[0].minus_bound if queue else -np.inf
        self._drop_what_adds_nothing(self.best)
        return self.best, bound if self._could_gain(bound) else self.best.welfare

    def _reject_in_bulk(self, limit: int) -> None:
        """Reach a valid selection in few solves, where a crowd of blocks keeps branching from reaching one.

        Each round rejects the blocks that are short of their least ratio, or else the worse half of those
        that lose money.
        """
        welfare, blocks, choices = self.welfare, self._blocks, self.welfare.all_open()
        while welfare.work < limit and (value := welfare.solve_with(choices)) is not None:
            ratios, burning = welfare.ratios(), np.flatnonzero(welfare.burnt_mwh())
            rejected = (ratios > 0) & (ratios < blocks.min_ratio)
            choices[len(blocks) + burning] = self._direction()[burning]
            if not self._could_gain(value):
                return
            if not rejected.any() and not len(burning):
                if (pricing := self.price(choices)).valid:
                    self.best = Best(value, choices, pricing)
                if pricing.valid or not pricing.in_range:
                    return
                rejected = pricing.losses >= np.median(pricing.losses[pricing.losses > 0])
            choices[: len(blocks)][blocks.with_descendants(rejected)] = OFF

    def _search_smaller_bids(self) -> int:
        """Search the bids with at most 1, 2, 4... blocks, so that larger ones cannot crowd them out.

        Return the work at which the search of the whole book must stop. If all but a few bids are easy,
        those few may not multiply the work.
        """
        welfare, owner = self.welfare, self._blocks.owner
        size, start = np.bincount(owner)[owner], welfare.work
        left_out, easy_work = np.ones(len(owner), bool), 0
        for most in np.unique(2 ** np.ceil(np.log2(size)))[:-1]:
            choices, before = welfare.all_open(), welfare.work
            choices[: len(owner)][size > most] = OFF
            if self._explore(self._root(choices), start + self._max_work // 4):
                return self._max_work + welfare.work - start
            left_out, easy_work = size > most, welfare.work - before
        allowed = self._max_work
        if len(np.unique(owner[left_out])) <= MAX_HEAVY_BIDS:
            allowed = min(max(MAX_SLOWDOWN * easy_work, self._bid_work), allowed)
        return allowed + welfare.work - start

    def _root(self, choices: Choices) -> list[_Node]:
        return [_Node(-np.inf, next(self._numbers), choices)]

    def _explore(self, queue: list[_Node], limit: int) -> list[_Node]:
        """Search from these nodes until the work reaches `limit`. Return the nodes that could still gain."""
        self._limit = limit
        while queue and self._could_gain(-queue[0].minus_bound):
            children = self._expand(heapq.heappop(queue))
            # Below a node the search goes straight down, which is what finds answers.
            while children and self.welfare.work < limit:
                for child in children[1:]:
                    heapq.heappush(queue, child)
                children = self._expand(children[0])
            for child in children:
                heapq.heappush(queue, child)
            if self.welfare.work >= limit:
                break
        return queue if queue and self._could_gain(-queue[0].minus_bound) else []

    def price(self, choices: Choices, duals: tuple[Floats, Floats] | None = None) -> Pricing:
        welfare = self.welfare
        return Pricing(welfare, choices, self.bounded, duals or (welfare.prices(), welfare.line_values()))

    def _start_with_no_blocks(self) -> None:
        """Take the day with no blocks as the first answer. It has valid prices, however hard the book is."""
        welfare, choices = self.welfare, self.welfare.all_open()
        choices[: len(self._blocks)] = OFF
        while (value := welfare.solve_with(choices)) is not None:
            if not (burning := np.flatnonzero(welfare.burnt_mwh())).size:
                if not (pricing := self.price(choices)).in_range:
                    # Loop flows or a battery's losses can put a price beyond every bid.
                    self.bounded = False
                    pricing = self.price(choices)
                self.best = Best(value, choices, pricing) if pricing.valid else None
                return
            choices[len(self._blocks) + burning] = self._direction()[burning]

    def _direction(self) -> Choices:
        """Return the way in which each battery's level goes, which one direction alone can match."""
        welfare = self.welfare
        rising = welfare.values[welfare.levels_after] >= welfare.values[welfare.levels_before]
        return np.where(rising, CHARGING, DISCHARGING).astype(np.int8)

    def _could_gain(self, bound: float) -> bool:
        return self.best is None or bound > self.best.welfare + self._noise(self.best.welfare)

    @staticmethod
    def _noise(welfare: float) -> float:
        return 1e-7 + 1e-13 * abs(welfare)

    def _expand(self, node: _Node) -> list[_Node]:
        """Solve a node and return its children, the likeliest first. Keep a valid solution as the best."""
        welfare, blocks = self.welfare, self._blocks
        if not self._could_gain(-node.minus_bound):
            return []
        value = welfare.solve_with(node.choices)
        if value is None or not self._could_gain(value):
            return []
        ratios, choices = welfare.ratios(), node.choices.copy()
        states = choices[: len(blocks)]
        # What turning a block over would cost at least. Where that is too much, it stays as it is.
        slope = welfare.reduced_costs[welfare.block_columns]
        turning = np.where(ratios > 0, -slope * ratios, slope * blocks.min_ratio).clip(0)
        present = np.where(ratios > 0, ON, OFF).astype(np.int8)
        if self.best is not None:
            sure = (states == OPEN) & (value - turning <= self.best.welfare) & (turning > 0)
            states[sure] = present[sure]
        if undecided := self._undecided():
            return self._split(value, choices, *undecided)
        if (pricing := self.price(choices)).valid:
            self.best = Best(value, choices, pricing)
            return []
        children = []
        remedies = np.flatnonzero(self._remedies(pricing) & (states == OPEN))
        losses = pricing.losses
        for block in remedies[np.lexsort((-blocks.mwh[remedies], -losses[remedies]))]:
            states[block] = -present[block]
            children.append(_Node(turning[block] - value, next(self._numbers), choices.copy()))
            states[block] = present[block]
        welfare.work += 2_000 * len(children)
        if losses.any() and node.choices[np.argmax(losses)] == ON and 3 * self._repairing <= welfare.work:
            self._repair(node.choices.copy(), pricing)
        return children

    def _repair(self, choices: Choices, pricing: Pricing) -> None:
        """Look for a valid answer nearby, by rejecting the worst loser whatever was chosen for it."""
        welfare, blocks, before = self.welfare, self._blocks, self.welfare.work
        while not pricing.valid and pricing.in_range and welfare.work < self._limit:
            worst = np.arange(len(blocks)) == np.argmax(pricing.losses)
            choices[: len(blocks)][blocks.with_descendants(worst)] = OFF
            while (value := welfare.solve_with(choices)) is not None and self._could_gain(value):
                if (undecided := self._undecided()) is None or welfare.work >= self._limit:
                    break
                choices[undecided[0]] = undecided[1]
            if value is None or not self._could_gain(value) or self._undecided():
                break
            if (pricing := self.price(choices)).valid:
                self.best = Best(value, choices, pricing)
        self._repairing += welfare.work - before

    def _undecided(self) -> tuple[int, int] | None:
        """Return a choice that the solution leaves half made, and the way in which it leans."""
        blocks, ratios = self._blocks, self.welfare.ratios()
        if (short := np.minimum(ratios, blocks.min_ratio - ratios).clip(0)).any():
            block = int(np.argmax(short * (blocks.mwh + 1e-9)))
            return block, ON if 2 * ratios[block] >= blocks.min_ratio[block] else OFF
        if (burnt := self.welfare.burnt_mwh()).any():
            return len(blocks) + int(np.argmax(burnt)), self._direction()[np.argmax(burnt)]
        return None

    def _split(self, value: float, choices: Choices, choice: int, first: int) -> list[_Node]:
        children = [_Node(-value, next(self._numbers), choices.copy()) for _ in range(2)]
        children[0].choices[choice], children[1].choices[choice] = first, -first
        return children

    def _remedies(self, pricing: Pricing) -> Flags:
        """Find the blocks of which at least one must be switched, on or off, for valid prices to exist."""
        blocks = self._blocks
        if self._coupled or not pricing.in_range:
            return np.ones(len(blocks), bool)
        rise, fall = pricing.wanted()
        if self._meshed:
            # With loop flows, more supply at one node can raise the price at another.
            rise = fall = rise | fall
        adds_supply = (pricing.ratios > 0) == (blocks.sign < 0)
        helps = np.where(
            adds_supply, blocks.by_period @ fall.astype(float), blocks.by_period @ rise.astype(float)
        )
        remedies: Flags = (helps > 0) | blocks.with_descendants(pricing.blame > 0)
        return remedies

    def _drop_what_adds_nothing(self, best: Best) -> None:
        """Reject the families that gain nothing and add no welfare: all at once, or else one by one."""
        blocks, enough = self._blocks, best.welfare - self._noise(best.welfare)
        idle = (best.pricing.ratios > 0) & (best.pricing.family_gains() <= 1e-6 + 1e-8 * blocks.mwh)
        singly = [np.arange(len(blocks)) == block for block in np.flatnonzero(idle)[::-1][:50]]
        for dropped in [idle, *singly] if len(singly) > 1 else singly:
            kept = (best.pricing.ratios > 0) & ~blocks.with_descendants(dropped)
            if (kept == (best.pricing.ratios > 0)).all():
                continue
            choices = best.choices.copy()
            choices[: len(blocks)] = np.where(kept, ON, OFF)
            value = self.welfare.solve_with(choices)
            if value is None or value < enough or self.welfare.burnt_mwh().any():
                continue
            if (pricing := self.price(choices)).valid:
                self.best = best = Best(value, choices, pricing)

    def _no_answer(self) -> Refusal:
        if any(each.last_mwh != each.start_mwh for _, each in self.welfare.orders.batteries):
            reason = (
                "a battery cannot reach its end level, since too little is bid or offered within its reach"
            )
            return Refusal("storage_unreachable", reason, "storage.end_mwh")
        self.welfare.must_solve()
        return Refusal("not_solved", "no valid prices were found", "bids")
