"""The buyer's price, and its bound on what carrying may cost."""

from typing import Annotated

from twosettle.core.limits import MAX_AMOUNT
from twosettle.core.model import NonNegativePrice, number
from twosettle.mechanisms.bounds import BoundedTerms


class TransmissionTerms(BoundedTerms):
    price: NonNegativePrice
    cost_cap: Annotated[float, *number(ge=0, lt=MAX_AMOUNT)] | None = None
    """The most that carrying may cost a generator, at any output up to its capacity."""
    cost_cap_ratio: Annotated[float, *number(ge=1, le=1e6)] | None = None
    """With no `cost_cap`, the cap is this many times the worth of the generator's capacity."""
