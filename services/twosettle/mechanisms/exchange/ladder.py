"""The book as arrays, in Wh. Equal offers share a rung, and so share its award in proportion.

Every offer is a promise to deliver. Firm supply is a negative one. Backup is a fixed promise that gives way
at its price, which is to call it, and a fixed negative one that stands behind it.
"""

from collections.abc import Mapping, Sequence
from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from twosettle.core.money import MICRO
from twosettle.mechanisms.exchange.bids import ExchangeBid
from twosettle.mechanisms.forecast.distribution import Floats

Ints: TypeAlias = NDArray[np.intp]
BACKUP, BLOCK, FIRM, STANDBY = range(4)
_LOW = np.array([1.0, 0.0, -1.0, -1.0])
_HIGH = np.array([1.0, 1.0, 0.0, -1.0])


class Ladder(NamedTuple):
    """Rungs in the order in which they give way, at a cost of `level` a MWh. Those that cannot come last."""

    kind: Ints
    level: Floats
    node: Ints
    value: Floats
    size: Floats

    def bounds(self, size: Floats, rungs: Ints | slice = slice(None)) -> tuple[Floats, Floats]:
        return size * _LOW[self.kind[rungs]], size * _HIGH[self.kind[rungs]]

    def welfare(self, taken: Floats, given_way: Floats) -> float:
        return float(self.value @ taken - self.level @ given_way) / MICRO

    @property
    def strict_value(self) -> Floats:
        """Moved by a hair, so that what adds nothing is not taken, whatever the rounding."""
        return self.value + (1e-11 * np.abs(self.value) + 1e-13) * np.where(self.kind == FIRM, 1, -1)

    @property
    def rise(self) -> Floats:
        return np.diff(self.level, prepend=0.0)


class Shares(NamedTuple):
    """One row for each offer, in the order of the bids. `share` is its part of its rung."""

    owner: Ints
    rung: Ints
    share: Floats

    def totals(self, by_rung: Floats, owners: int) -> Floats:
        return np.bincount(self.owner, by_rung[self.rung] * self.share, owners).astype(float)


class Changes(NamedTuple):
    """How each rung's award differs without one participant. Sorted by `absent`, then by `rung`."""

    absent: Ints
    rung: Ints
    wh: Floats

    @classmethod
    def joined(cls, parts: Mapping[int, tuple[Ints, Floats]]) -> "Changes":
        ordered = sorted(parts)
        return cls(
            np.repeat(np.array(ordered, np.intp), [len(parts[each][0]) for each in ordered]),
            np.concatenate([np.empty(0, np.intp), *(parts[each][0] for each in ordered)]),
            np.concatenate([np.empty(0), *(parts[each][1] for each in ordered)]),
        )


def offers_of(bid: ExchangeBid) -> list[tuple[int, float, float, float]]:
    """Each as its kind, level, value and MWh."""
    return [
        *((BLOCK, block.loss, block.value, block.mwh) for block in bid.blocks or ()),
        *((FIRM, np.inf, offer.price, offer.mwh) for offer in bid.firm or ()),
        *((BACKUP, offer.price, 0.0, offer.mwh) for offer in bid.backup or ()),
        *((STANDBY, np.inf, 0.0, offer.mwh) for offer in bid.backup or ()),
    ]


def line_up(bids: Sequence[ExchangeBid], nodes: Sequence[int]) -> tuple[Ladder, Shares]:
    rows = [(owner, nodes[owner], *offer) for owner, bid in enumerate(bids) for offer in offers_of(bid)]
    owner, node, kind, level, value, mwh = np.array(rows, float).reshape(-1, 6).T
    keys = np.stack([level, kind, value, node], axis=1)
    order = np.lexsort(keys.T[::-1])
    is_first = np.ones(len(keys), bool)
    is_first[1:] = (keys[order[1:]] != keys[order[:-1]]).any(axis=1)
    rung = np.empty(len(keys), np.intp)
    rung[order] = is_first.cumsum() - 1
    first, wh = order[is_first], (mwh * MICRO).round()
    size = np.bincount(rung, wh, len(first)).astype(float)
    level = np.minimum(level, level[kind < FIRM].max(initial=0.0))
    ladder = Ladder(
        kind[first].astype(np.intp), level[first], node[first].astype(np.intp), value[first], size
    )
    return ladder, Shares(owner.astype(np.intp), rung, wh / np.maximum(size[rung], 1))


def promised(taken: Floats) -> Floats:
    """Y: the net promise at and above each rung."""
    return taken[::-1].cumsum()[::-1]
