"""Holds a day's book as arrays. Blocks and batteries are in the order of the draw, which settles ties."""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np
from scipy import sparse

from twosettle.core.money import MICRO
from twosettle.mechanisms.arrays import Flags, Floats, Indices
from twosettle.mechanisms.day.bids import SIGNS, BlockOrder, DayBid
from twosettle.mechanisms.day.terms import DayTerms
from twosettle.mechanisms.interface import Book
from twosettle.mechanisms.network.dispatch import Steps
from twosettle.mechanisms.network.grid import Grid


class Orders:
    """Holds the steps, blocks and batteries of all bids. An *owner* is a bid's place in the book."""

    def __init__(self, book: Book[DayTerms, DayBid]) -> None:
        self.terms, bids = book.terms, book.bids
        self.grid = Grid.of(self.terms)
        size = len(self.grid.nodes)
        self.nodes = np.array([self.terms.node_number(bid.node) for bid in bids], np.intp)
        steps = [step for bid in bids for step in bid.steps]
        mwh = np.rint(np.array([step.mwh for step in steps]) * MICRO) / MICRO
        kept = mwh > 0
        owners = np.repeat(np.arange(len(bids)), np.array([len(bid.steps) for bid in bids], np.intp))
        self.step_owner, self.step_mwh = owners[kept], mwh[kept]
        self.steps, self.merged_into = Steps(
            np.array([step.period - 1 for step in steps], np.intp)[kept] * size + self.nodes[self.step_owner],
            np.array([SIGNS[step.side] for step in steps])[kept],
            np.array([step.price for step in steps])[kept],
            self.step_mwh,
        ).merged()
        spanning = [owner for owner, bid in enumerate(bids) if bid.block_orders or bid.storage]
        spanning.sort(key=lambda owner: book.draw(bids[owner].participant))
        self.batteries = [(owner, storage) for owner in spanning if (storage := bids[owner].storage)]
        listed = [
            (owner, block)
            for owner in spanning
            for block in sorted(bids[owner].block_orders, key=lambda b: b.id)
        ]
        self.blocks = Blocks(listed, self.nodes, size, self.terms.periods)


class Blocks:
    """Holds the block orders, with their parents and groups."""

    def __init__(
        self, listed: Sequence[tuple[int, BlockOrder]], nodes: Indices, size: int, periods: int
    ) -> None:
        self.listed, count = listed, len(listed)
        profiles = [block.profile() for _, block in listed]
        self.sign = np.array([SIGNS[block.side] for _, block in listed])
        self.min_ratio = np.array([block.min_ratio for _, block in listed])
        self.owner = np.array([owner for owner, _ in listed], np.intp)
        column = np.repeat(np.arange(count), np.array([len(each) for each in profiles], np.intp))
        period = np.array([period - 1 for each in profiles for period, _ in each], np.intp)
        mwh = np.array([mwh for each in profiles for _, mwh in each])
        self.mwh = np.bincount(column, mwh, count).astype(float)
        self.cost = self.sign * self.mwh * [block.price for _, block in listed]
        self.by_period = sparse.csr_array((mwh, (column, period)), shape=(count, periods))
        self.injections = sparse.csc_array(
            (self.sign[column] * mwh, (period * size + nodes[self.owner[column]], column)),
            shape=(periods * size, count),
        )
        index = {(owner, block.id): each for each, (owner, block) in enumerate(listed)}
        parents = [index.get((owner, block.parent or ""), -1) for owner, block in listed]
        self.family = _families(parents)
        """A row for each block, with a 1 for itself and for each of its descendants."""
        groups = defaultdict(list)
        for each, (owner, block) in enumerate(listed):
            if block.group is not None:
                groups[owner, block.group].append(each)
        self.groups = _rows(list(groups.values()), count)
        # Of blocks that are alike, a later one is accepted only as far as the one before it.
        last: dict[object, int] = {}
        leaders, has_child = list(parents), set(parents)
        for each, (owner, block) in enumerate(listed):
            if block.parent is None and block.group is None and each not in has_child:
                likeness = (nodes[owner], block.side, block.price, block.min_ratio, *profiles[each])
                leaders[each], last[likeness] = last.get(likeness, -1), each
        self.followers = np.flatnonzero(np.array(leaders) >= 0)
        self.leaders = np.array(leaders, np.intp)[self.followers]

    def __len__(self) -> int:
        return len(self.listed)

    def can_hold(self, least: Floats, most: Floats) -> bool:
        """Say whether ratios between these bounds can keep to the parents and the groups."""
        least = least.copy()
        while (least[self.leaders] < least[self.followers]).any():
            np.maximum.at(least, self.leaders, least[self.followers])
        return bool((least <= most).all() and (self.groups @ least <= 1 + 1e-12).all())

    def gains(self, prices: Floats) -> Floats:
        """Return what each block would gain if it were accepted whole."""
        gains: Floats = self.injections.T @ prices.ravel() - self.cost
        return gains

    def with_descendants(self, chosen: Flags) -> Flags:
        return np.asarray(self.family.T @ chosen.astype(float)) > 0


def _families(parents: list[int]) -> sparse.csr_array:
    members: list[list[int]] = [[] for _ in parents]
    for each in range(len(parents)):
        ancestor = each
        while ancestor >= 0:
            members[ancestor].append(each)
            ancestor = parents[ancestor]
    return _rows(members, len(parents))


def _rows(members: list[list[int]], width: int) -> sparse.csr_array:
    columns = np.array([each for row in members for each in row], np.intp)
    starts = np.cumsum([0, *map(len, members)])
    return sparse.csr_array((np.ones(len(columns)), columns, starts), shape=(len(members), width))
