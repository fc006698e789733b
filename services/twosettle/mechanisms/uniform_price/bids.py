"""The bids of `uniform-price`."""

from collections.abc import Iterable
from typing import Annotated, Literal

from pydantic import Field

from twosettle.core.limits import MAX_BLOCKS_IN_BID
from twosettle.core.model import Model, Name, PositiveQuantity, Price
from twosettle.core.money import MICRO
from twosettle.mechanisms.interface import Bid


def whole_wh(mwh: float) -> float:
    """Round a quantity to whole Wh, so that neither dust nor float noise can set a price."""
    return round(mwh * MICRO) / MICRO


def rounding_notes(quantities: Iterable[tuple[str, float]]) -> list[str]:
    """Return one note for all of a bid's quantities that rounding changes by more than float noise."""
    changed = [(field, mwh) for field, mwh in quantities if abs(whole_wh(mwh) - mwh) > 1e-12 * mwh]
    if not changed:
        return []
    field, mwh = changed[0]
    others = f", and {len(changed) - 1} more are rounded too" if len(changed) > 1 else ""
    return [f"{field}: quantities are whole Wh, so {mwh:.15g} counts as {whole_wh(mwh):.15g}{others}"]


class PricedBlock(Model):
    mwh: PositiveQuantity = Field(description="The most that you would trade at this price.")
    price: Price = Field(description="Per MWh: the most you pay, or the least you take.")


class UniformBid(Bid):
    side: Literal["buy", "sell"]
    blocks: Annotated[list[PricedBlock], Field(min_length=1, max_length=MAX_BLOCKS_IN_BID)]
    node: Name | None = None

    def mended(self) -> list[str]:
        return rounding_notes((f"blocks[{index}].mwh", block.mwh) for index, block in enumerate(self.blocks))

    @property
    def sign(self) -> int:
        """The sign of what this side is paid for energy at a positive price."""
        return 1 if self.side == "sell" else -1

    def merit_order(self) -> list[PricedBlock]:
        """Return the blocks in the order in which they would be accepted."""
        return sorted(self.blocks, key=lambda block: self.sign * block.price)
