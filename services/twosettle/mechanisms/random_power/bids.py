"""The terms of `random-power-vcg`, a buyer's bid, and the checks of one against the other."""

import math
from typing import Annotated, Self

from pydantic import Field, model_validator

from twosettle.core.limits import MAX_BLOCKS_IN_BID
from twosettle.core.model import Model, NonNegativePrice, PositiveQuantity, Price
from twosettle.core.money import exact
from twosettle.errors import Refusal
from twosettle.mechanisms.interface import Bid, Size
from twosettle.mechanisms.random_power.queue import Lots
from twosettle.mechanisms.selling.terms import Lot, SellingTerms, check_lot_count


class RandomPowerTerms(SellingTerms):
    """One generator's output, sold in lots. Below `reserve_price` it would rather keep the energy."""

    lot_mwh: Lot
    reserve_price: NonNegativePrice | None = None

    @model_validator(mode="after")
    def _check_reserve_price(self) -> Self:
        if fault := self.cap_fault("a reserve price", self.reserve_price or 0.0):
            raise fault.under("reserve_price")
        if self.reserve_price and self.forecast:
            check_lot_count(Lots(self.distribution(), self.lot_wh).span_lots())
        return self


class Block(Model):
    """Any whole number of its lots may be awarded. An undelivered MWh loses `value` + `shortfall_cost`."""

    mwh: PositiveQuantity = Field(description="The most that you would take.")
    value: Price = Field(description="What a delivered MWh is worth to you.")
    shortfall_cost: Price = Field(description="What an undelivered MWh costs you, beyond its lost value.")


class RandomPowerBid(Bid):
    blocks: Annotated[list[Block], Field(min_length=1, max_length=MAX_BLOCKS_IN_BID)]


def check_blocks(terms: RandomPowerTerms, bid: RandomPowerBid) -> None:
    cap = terms.price_cap
    for index, block in enumerate(bid.blocks):
        if fault := terms.lot_fault(block.mwh):
            raise fault.under(f"blocks[{index}].mwh")
        value = block.value
        loss = value + block.shortfall_cost
        if loss < 0:
            reason = f"the loss, value + shortfall_cost, is {loss:.12g} and must not be negative"
            raise Refusal("negative_loss", reason, f"blocks[{index}].shortfall_cost")
        if cap is not None and (value > cap or loss > cap):
            if fault := terms.cap_fault("a value", value):
                raise fault.under(f"blocks[{index}].value")
            if fault := terms.cap_fault("a loss", float(exact(value) + exact(block.shortfall_cost))):
                raise fault.under(f"blocks[{index}].shortfall_cost")


def size_of(terms: RandomPowerTerms, bid: RandomPowerBid, most_mwh: float = math.inf) -> Size:
    """Measure a bid. Only a block whose value is above its loss can win more than the output, `most_mwh`."""
    mwh = amount = useful_mwh = 0.0
    parts = len(bid.blocks)
    for block in bid.blocks:
        asked, value, cost = block.mwh, block.value, block.shortfall_cost
        mwh += asked
        if value > 0:
            useful = asked if cost < 0 or asked < most_mwh else most_mwh
            amount += useful * (value + cost if cost > 0 else value)
            useful_mwh += useful
    if amount >= terms.max_bid_amount and most_mwh == math.inf:
        return size_of(terms, bid, terms.most_mwh())
    return Size(mwh, amount, parts, parts * parts * useful_mwh)
