"""The rules of `random-power-vcg` as they are stated, with no regard for speed."""

import math
from fractions import Fraction
from itertools import product
from typing import NamedTuple

import numpy as np

from twosettle.core.money import exact

SELLER = None


class Block(NamedTuple):
    owner: str | None
    lots: int
    value: Fraction
    loss: Fraction


class SlowAuction:
    def __init__(self, book):
        self.terms = book.terms
        self.lot = exact(book.terms.lot_mwh)
        blocks = [
            Block(bid.participant, int(exact(each.mwh) / self.lot), value, value + exact(each.shortfall_cost))
            for bid in book.bids
            for each in bid.blocks
            for value in [exact(each.value)]
        ]
        blocks.sort(key=lambda block: (book.draw(block.owner), -block.value))
        if book.terms.reserve_price:
            price, top = exact(book.terms.reserve_price), exact(book.terms.distribution().top)
            blocks.append(Block(SELLER, math.ceil(top / self.lot), price, price))
        self.blocks = sorted(blocks, key=lambda block: -block.loss)
        draws = [b"" if block.owner is SELLER else book.draw(block.owner) for block in self.blocks]
        self.tie_order = sorted(range(len(blocks)), key=draws.__getitem__)

    def served(self, award, output):
        """(block, MWh awarded, MWh delivered), in the order of service."""
        for block, lots in zip(self.blocks, award, strict=True):
            if lots:
                delivered = min(output, lots * self.lot)
                output -= delivered
                yield block, lots * self.lot, delivered

    def payments(self, award, other_award, name, output):
        """Day-ahead, real-time and delivered, given the award without `name`."""
        output = exact(output)
        real, other = list(self.served(award, output)), list(self.served(other_award, output))
        day_ahead = real_time = 0
        for sign, rows in ((-1, real), (1, other)):
            day_ahead -= sign * sum(block.value * mwh for block, mwh, _ in rows if block.owner != name)
            real_time += sign * sum(
                block.loss * (mwh - got) for block, mwh, got in rows if block.owner != name
            )
        return (
            float(day_ahead),
            float(real_time),
            float(sum(got for block, _, got in real if block.owner == name)),
        )


class Enumeration(SlowAuction):
    """Tries every award against every output of a discrete forecast, in exact fractions."""

    def __init__(self, book):
        super().__init__(book)
        forecast = self.terms.forecast
        outputs = [(exact(mwh), exact(p)) for mwh, p in zip(forecast.mwh, forecast.probability, strict=True)]
        self.welfare = {
            award: sum(
                chance * (block.value * mwh - block.loss * (mwh - got))
                for output, chance in outputs
                for block, mwh, got in self.served(award, output)
            )
            for award in product(*(range(block.lots + 1) for block in self.blocks))
        }

    def best(self, without=""):
        allowed = [
            award
            for award in self.welfare
            if not any(
                lots and block.owner == without for block, lots in zip(self.blocks, award, strict=True)
            )
        ]
        award = max(
            allowed, key=lambda each: (self.welfare[each], -sum(each), [each[j] for j in self.tie_order])
        )
        return award, float(self.welfare[award])


class OneLotAtATime(SlowAuction):
    """Adds the best lot until none adds anything, from nothing each time."""

    def __init__(self, book):
        super().__init__(book)
        edges = np.arange(sum(block.lots for block in self.blocks) + 2) * float(self.lot)
        self.failure = np.diff(self.terms.distribution().shortfall(edges)) / float(self.lot)
        self.value = np.array([float(block.value) for block in self.blocks])
        self.step = -np.diff([float(block.loss) for block in self.blocks], append=0)

    def best(self, without=""):
        room = np.array([0 if block.owner == without else block.lots for block in self.blocks])
        award, welfare, order = np.zeros_like(room), 0.0, np.array(self.tie_order)
        while True:
            price = (self.step * self.failure[award.cumsum()])[::-1].cumsum()[::-1]
            gain = np.where(award < room, self.value - price, 0)
            if gain.max() < 1e-10:
                return award.tolist(), welfare
            award[order[(gain[order] > gain.max() - 1e-10).argmax()]] += 1
            welfare += gain.max() * float(self.lot)
