"""The bids of `uniform-price`."""

from typing import Annotated, Literal

from pydantic import Field

from twosettle.core.limits import MAX_BLOCKS_IN_BID
from twosettle.core.model import Model, PositiveQuantity, Price
from twosettle.mechanisms.interface import Bid


class PricedBlock(Model):
    mwh: PositiveQuantity
    price: Price


class UniformBid(Bid):
    side: Literal["buy", "sell"]
    blocks: Annotated[list[PricedBlock], Field(min_length=1, max_length=MAX_BLOCKS_IN_BID)]

    @property
    def sign(self) -> int:
        """The sign of what this side is paid for energy at a positive price."""
        return 1 if self.side == "sell" else -1

    def merit_order(self) -> list[PricedBlock]:
        """The blocks in the order in which they would be accepted."""
        return sorted(self.blocks, key=lambda block: self.sign * block.price)
