"""The buyers that every way of selling faces."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from datetime import datetime
from functools import cached_property

import numpy as np

from twosettle.errors import Refusal
from twosettle.events.fields import instant_text
from twosettle.formats.bids.fields import FileBid
from twosettle.mechanisms.book import read_bid
from twosettle.mechanisms.random_power import RANDOM_POWER_VCG
from twosettle.mechanisms.random_power.bids import Block, RandomPowerBid, RandomPowerTerms
from twosettle.mechanisms.shortfall_penalty.terms import ShortfallPenaltyBid
from twosettle.studies.backtest.history import PlantPeriod
from twosettle.studies.replay.synthetic import synthetic_buyers

SELLER = "backtest:seller"
LEAST_MARGIN = 1e-6
Books = dict[datetime | None, dict[str, RandomPowerBid]]
"""Bids by the start of their period, and then by participant. Those under None stand in every period."""


def backtest_buyers(count: int, capacity_mwh: float, lot_mwh: float, seed: int) -> list[FileBid]:
    """Make a replay's synthetic buyers, except that none gains from a broken promise."""
    bids = synthetic_buyers(count, capacity_mwh, lot_mwh, seed)
    for bid in bids:
        for block in bid.bid["blocks"]:
            block["shortfall_cost"] = max(abs(block["shortfall_cost"]), 0.01)
    return bids


def read_books(bids: Iterable[FileBid], periods: Sequence[PlantPeriod], lot_mwh: float) -> Books:
    terms = RandomPowerTerms.parse({"generator": SELLER, "lot_mwh": lot_mwh})
    ends = {period.start: period.end for period in periods}
    books: Books = defaultdict(dict)
    for bid in bids:
        try:
            if bid.start and (bid.start not in ends or bid.end not in (None, ends[bid.start])):
                raise Refusal("not_found", f"no period matches its own, from {instant_text(bid.start)}")
            checked = read_bid(RANDOM_POWER_VCG, terms, bid.bid | {"participant": bid.participant})
            if books[bid.start].setdefault(checked.participant, checked) is not checked:
                raise Refusal("repeated_participant", "it is listed twice for one period")
        except Refusal as refusal:
            whose = f"the bid of {bid.participant!r}" if bid.participant else "a bid"
            raise Refusal(refusal.code, f"{whose}: {refusal}", "--bids") from None
    return dict(books)


def blocks_in(books: Books) -> list[Block]:
    return [block for book in books.values() for bid in book.values() for block in bid.blocks]


def _capped(block: Block, buyback_price: float) -> Block:
    """Hold a block's value and loss to the buyback price, at which its buyer can get energy too."""
    if max(block.value, block.value + block.shortfall_cost) <= buyback_price:
        return block
    value, loss = min(block.value, buyback_price), min(block.value + block.shortfall_cost, buyback_price)
    return block.model_copy(update={"value": value, "shortfall_cost": loss - value})


class Demand:
    """Holds one period's bids, and their blocks as arrays in the same order."""

    def __init__(self, book: dict[str, RandomPowerBid], buyback_price: float) -> None:
        self.bids = [
            bid.model_copy(update={"blocks": [_capped(block, buyback_price) for block in bid.blocks]})
            for _, bid in sorted(book.items())
        ]
        blocks = [block for bid in self.bids for block in bid.blocks]
        self.mwh = np.array([block.mwh for block in blocks])
        self.value = np.array([block.value for block in blocks])
        self.loss = self.value + np.array([block.shortfall_cost for block in blocks])

    @cached_property
    def penalty_bids(self) -> list[ShortfallPenaltyBid]:
        """Makes a bid for each block, with a penalty above its value, as `shortfall-penalty` needs."""
        penalty = np.maximum(self.loss, self.value + LEAST_MARGIN)
        rows = zip(self.value.tolist(), penalty.tolist(), self.mwh.tolist(), strict=True)
        return [
            ShortfallPenaltyBid.model_construct(
                participant=f"{place:09d}", value=value, penalty=owed, max_mwh=mwh
            )
            for place, (value, owed, mwh) in enumerate(rows)
        ]
