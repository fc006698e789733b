"""The bid of `assignment-ask`. `assignment-vcg` takes a `GeneratorBid`."""

from twosettle.core.model import NonNegativePrice, PositiveQuantity
from twosettle.mechanisms.interface import Bid


class AskBid(Bid):
    ask: NonNegativePrice
    max_mwh: PositiveQuantity
    capacity_mwh: PositiveQuantity | None = None
