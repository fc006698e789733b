"""Holds a book's bids as columns, checked all at once. A model for each would cost ten times the clearing."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import chain
from operator import itemgetter, lt
from typing import Any, Self, overload

import numpy as np

from twosettle.core.limits import MAX_BLOCKS_IN_BID, MAX_MWH, MAX_PRICE
from twosettle.core.money import MICRO
from twosettle.mechanisms.arrays import Floats, Integers, floats
from twosettle.mechanisms.interface import CheckedBids
from twosettle.mechanisms.random_power.bids import RandomPowerBid, RandomPowerTerms
from twosettle.mechanisms.random_power.queue import Blocks, Lots
from twosettle.mechanisms.selling.terms import MAX_LOTS_IN_BLOCK

_FIELDS = ("mwh", "value", "shortfall_cost")
_CONTROL = re.compile(rb"[\x00-\x1f\x7f]")


@dataclass(eq=False)
class Columns(CheckedBids[RandomPowerBid]):
    """Holds each block's fields in the rows of `figures`. A bid becomes a model only if it is asked for."""

    participants: list[str]
    block_counts: Integers
    figures: Floats

    @classmethod
    def of(cls, bids: Sequence[RandomPowerBid]) -> "Columns":
        if isinstance(bids, Columns):
            return bids
        rows = [(block.mwh, block.value, block.shortfall_cost) for bid in bids for block in bid.blocks]
        counts = np.array([len(bid.blocks) for bid in bids], np.int64)
        return cls([bid.participant for bid in bids], counts, floats(rows).reshape(-1, 3).T)

    @classmethod
    def read(cls, terms: RandomPowerTerms, data: Sequence[Any]) -> Self | None:
        """Read plain bids, or return None if any might be refused. They are then checked one by one."""
        try:
            if not _are(dict, data, 2):
                return None
            names, lists = list(map(itemgetter("participant"), data)), list(map(itemgetter("blocks"), data))
            blocks = list(chain.from_iterable(lists))
            if not (_are(list, lists) and _are(dict, blocks, 3) and _are_names(names, terms.generator)):
                return None
            figures = np.empty((len(_FIELDS), len(blocks)))
            for row, field in enumerate(_FIELDS):
                column = list(map(itemgetter(field), blocks))
                if not set(map(type, column)) <= {float, int}:
                    return None
                figures[row] = np.fromiter(column, float, len(column))
            columns = cls(names, np.fromiter(map(len, lists), np.int64, len(lists)), figures)
        except (KeyError, TypeError, OverflowError, UnicodeError):
            return None
        return columns._sorted() if columns._are_within(terms) else None

    def _sorted(self) -> Self:
        """Sort by participant. Reading the bids in their given order first is far quicker."""
        names = self.participants
        if all(map(lt, names, names[1:])):
            return self
        order = sorted(range(len(names)), key=names.__getitem__)
        places = np.array(order)
        counts = self.block_counts[places]
        moves = self.block_counts.cumsum()[places] - counts.cumsum()
        figures = self.figures[:, np.arange(counts.sum()) + moves.repeat(counts)]
        return type(self)([names[place] for place in order], counts, figures)

    def _are_within(self, terms: RandomPowerTerms) -> bool:
        counts, (mwh, value, cost) = self.block_counts, self.figures
        # NaN fails these comparisons too.
        if not ((mwh > 0) & (mwh <= MAX_MWH) & (abs(value) <= MAX_PRICE) & (abs(cost) <= MAX_PRICE)).all():
            return False
        lots, rest = np.divmod(np.rint(mwh * MICRO), terms.lot_wh)
        price, owner = value + cost.clip(min=0), np.arange(len(counts)).repeat(counts)
        return bool(
            1 <= counts.min() <= counts.max() <= min(MAX_BLOCKS_IN_BID, terms.max_bid_parts)
            and not rest.any()
            and lots.max() <= MAX_LOTS_IN_BLOCK
            and (value + cost).min() >= 0
            and (terms.price_cap is None or price.max() <= terms.price_cap)
            and np.bincount(owner, mwh).max() <= terms.max_bid_mwh
            and np.bincount(owner, mwh * price).max() < terms.max_bid_amount
        )

    def blocks(self, supply: Lots) -> Blocks:
        mwh, value, cost = np.ascontiguousarray(self.figures)
        owner = np.arange(len(self)).repeat(self.block_counts)
        # The sum of two decimals is a decimal: 0.1 + 0.2 must tie with 0.3.
        is_decimal = (value.round(6) == value) & (cost.round(6) == cost)
        loss = np.where(is_decimal, (value + cost).round(6), value + cost)
        return Blocks(owner, supply.lots(mwh), value, loss)

    @cached_property
    def _ends(self) -> list[int]:
        return [0, *self.block_counts.cumsum().tolist()]

    @overload
    def __getitem__(self, place: int) -> RandomPowerBid: ...
    @overload
    def __getitem__(self, place: slice) -> list[RandomPowerBid]: ...
    def __getitem__(self, place: int | slice) -> RandomPowerBid | list[RandomPowerBid]:
        if isinstance(place, slice):
            return [self[each] for each in range(len(self))[place]]
        place = range(len(self))[place]
        rows = self.figures[:, self._ends[place] : self._ends[place + 1]].T.tolist()
        blocks = [dict(zip(_FIELDS, row, strict=True)) for row in rows]
        return RandomPowerBid.model_validate({"participant": self.participants[place], "blocks": blocks})


def _are(kind: type, items: Sequence[Any], length: int | None = None) -> bool:
    return set(map(type, items)) == {kind} and (length is None or set(map(len, items)) == {length})


def _are_names(names: list[str], generator: str) -> bool:
    distinct, lengths = set(names), set(map(len, names))
    return (
        _are(str, names)
        and len(distinct) == len(names)
        and generator not in distinct
        and 1 <= min(lengths) <= max(lengths) <= 200
        and not _CONTROL.search("".join(names).encode())
    )
