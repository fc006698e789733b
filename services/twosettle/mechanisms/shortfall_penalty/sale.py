"""The first stage's result, whether energy is divisible or in lots."""

from typing import NamedTuple

from twosettle.mechanisms.forecast.distribution import Floats
from twosettle.mechanisms.shortfall_penalty.bids import ShortfallPenaltyBid


class Sale(NamedTuple):
    """The winners, in the order of service. Each is served up to `until_mwh` of the output."""

    winners: list[ShortfallPenaltyBid]
    until_mwh: Floats
    surplus: Floats
    """The expected welfare with each winner, less that without it."""
    profit_bound: float | None = None
