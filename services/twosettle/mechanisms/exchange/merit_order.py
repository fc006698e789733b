"""Sorts the book into price levels, in Wh. Equal offers share a level, and share its award in proportion.

Every offer is treated as a promise to deliver energy. A buyer's block is a promise that can be broken at the
cost of its loss. Firm supply is a negative promise. Backup is a pair: a fixed promise that can be broken at
its price, which is to call it, and a fixed negative promise, its standby, that offsets the first. What is
broken in stage 2, a buyer's shortfall or a call on backup, is the *recourse*.
"""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from twosettle.core.money import MICRO
from twosettle.mechanisms.arrays import Floats, Indices
from twosettle.mechanisms.exchange.bids import ExchangeBid
from twosettle.mechanisms.interface import Json

BACKUP, BLOCK, FIRM, STANDBY = range(4)
_LOW = np.array([1.0, 0.0, -1.0, -1.0])
_HIGH = np.array([1.0, 1.0, 0.0, -1.0])


class MeritOrder(NamedTuple):
    """Lists the levels by rising `price`, the cost of a MWh of recourse. Those with none come last."""

    kind: Indices
    price: Floats
    node: Indices
    value: Floats
    size: Floats

    def bounds(self, size: Floats, levels: Indices | slice = slice(None)) -> tuple[Floats, Floats]:
        """Return the least and the most that can be accepted of each level."""
        return size * _LOW[self.kind[levels]], size * _HIGH[self.kind[levels]]

    def welfare(self, accepted: Floats, recourse: Floats) -> float:
        return float(self.value @ accepted - self.price @ recourse) / MICRO

    @property
    def strict_value(self) -> Floats:
        """Each level's value, moved by a tolerance so that what adds nothing is never accepted."""
        return self.value + (1e-11 * np.abs(self.value) + 1e-13) * np.where(self.kind == FIRM, 1, -1)

    @property
    def rise(self) -> Floats:
        """Each level's price, less that of the level before."""
        return np.diff(self.price, prepend=0.0)


class Shares(NamedTuple):
    """Lists the offers in the order of the bids. `share` is an offer's part of its level."""

    owner: Indices
    level: Indices
    share: Floats

    def totals(self, by_rung: Floats, owners: int) -> Floats:
        """Share a figure of each level out among the offers, and add it up for each owner."""
        return np.bincount(self.owner, by_rung[self.level] * self.share, owners).astype(float)


class LevelChanges(NamedTuple):
    """Lists how each level's award differs without one participant, sorted by `absent` and then `level`."""

    absent: Indices
    level: Indices
    wh: Floats

    @classmethod
    def joined(cls, parts: Mapping[int, tuple[Indices, Floats]]) -> "LevelChanges":
        ordered = sorted(parts)
        return cls(
            np.repeat(np.array(ordered, np.intp), [len(parts[each][0]) for each in ordered]),
            np.concatenate([np.empty(0, np.intp), *(parts[each][0] for each in ordered)]),
            np.concatenate([np.empty(0), *(parts[each][1] for each in ordered)]),
        )


def offers_of(bid: ExchangeBid) -> list[tuple[int, float, float, float]]:
    """List a bid's offers, each as its kind, price of recourse, value and MWh."""
    return [
        *((BLOCK, block.loss, block.value, block.mwh) for block in bid.blocks or ()),
        *((FIRM, np.inf, offer.price, offer.mwh) for offer in bid.firm or ()),
        *((BACKUP, offer.price, 0.0, offer.mwh) for offer in bid.backup or ()),
        *((STANDBY, np.inf, 0.0, offer.mwh) for offer in bid.backup or ()),
    ]


def line_up(bids: Sequence[ExchangeBid], nodes: Sequence[int]) -> tuple[MeritOrder, Shares]:
    """Merge the equal offers of all bids into levels, and sort them."""
    rows = [(owner, nodes[owner], *offer) for owner, bid in enumerate(bids) for offer in offers_of(bid)]
    owner, node, kind, price, value, mwh = np.array(rows, float).reshape(-1, 6).T
    keys = np.stack([price, kind, value, node], axis=1)
    order = np.lexsort(keys.T[::-1])
    is_first = np.ones(len(keys), bool)
    is_first[1:] = (keys[order[1:]] != keys[order[:-1]]).any(axis=1)
    level = np.empty(len(keys), np.intp)
    level[order] = is_first.cumsum() - 1
    first, wh = order[is_first], (mwh * MICRO).round()
    size = np.bincount(level, wh, len(first)).astype(float)
    price = np.minimum(price, price[kind < FIRM].max(initial=0.0))
    merit = MeritOrder(
        kind[first].astype(np.intp), price[first], node[first].astype(np.intp), value[first], size
    )
    return merit, Shares(owner.astype(np.intp), level, wh / np.maximum(size[level], 1))


def promised(accepted: Floats) -> Floats:
    """Return Y, the net promise at and above each level."""
    return accepted[::-1].cumsum()[::-1]


class FirstStage(NamedTuple):
    """Holds what stage 1 finds, at one node or on a network."""

    accepted: Floats
    """By level."""
    recourse: Floats
    """By level, in expectation: what a block goes without, or what backup makes."""
    changes: LevelChanges
    objective_without: dict[int, float]
    prices: Floats
    """Expected, by node."""
    spiller_prices: Floats
    """The same for those that may spill, who are never paid less than 0 in any outcome."""
    error_wh: float
    notes: Json
    """What stage 2 needs besides the merit order."""
    report: Json


class SecondStage(NamedTuple):
    """Holds what stage 2 finds: the recourse by level, and the prices by node."""

    recourse: Floats
    prices: Floats
    cost_without: Floats
    """By participant: all of stage 2's cost in the auction without it."""
