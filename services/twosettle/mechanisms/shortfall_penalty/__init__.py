"""`shortfall-penalty`: Dakhil and Gupta's auction, in which the seller pays for what it fails to deliver.

`mechanism` meets the interface. `hull` clears divisible energy, and `lots` clears bids with a limit.
"""

from twosettle.mechanisms.shortfall_penalty.mechanism import SHORTFALL_PENALTY

__all__ = ["SHORTFALL_PENALTY"]
