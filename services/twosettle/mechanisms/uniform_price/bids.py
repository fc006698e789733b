"""The terms and bids of `uniform-price`."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from twosettle.core.limits import MAX_BLOCKS_IN_BID, MAX_PRICE
from twosettle.core.model import Model, PositiveQuantity, Price
from twosettle.errors import Refusal
from twosettle.mechanisms.interface import Bid, Terms


class UniformTerms(Terms):
    price_floor: Price | None = None
    price_cap: Price | None = None

    @model_validator(mode="after")
    def _floor_is_under_cap(self) -> Self:
        lowest, highest = self.price_range
        if lowest > highest:
            raise Refusal("invalid_field", "the cap is below price_floor", "price_cap")
        return self

    @property
    def price_range(self) -> tuple[float, float]:
        return (
            -MAX_PRICE if self.price_floor is None else self.price_floor,
            MAX_PRICE if self.price_cap is None else self.price_cap,
        )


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
