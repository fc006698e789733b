"""The bid of `assignment-ask`. `assignment-vcg` takes a `GeneratorBid`."""

from pydantic import Field

from twosettle.core.model import NonNegativePrice, PositiveQuantity
from twosettle.mechanisms.interface import Bid


class AskBid(Bid):
    ask: NonNegativePrice = Field(description="The least that you take for each MWh assigned.")
    max_mwh: PositiveQuantity = Field(description="The most that you would be assigned.")
    capacity_mwh: PositiveQuantity | None = None
