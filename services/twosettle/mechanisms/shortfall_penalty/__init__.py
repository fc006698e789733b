"""`shortfall-penalty`: Dakhil and Gupta's auction, in which the seller pays for what it fails to deliver."""

from twosettle.mechanisms.shortfall_penalty.mechanism import SHORTFALL_PENALTY

__all__ = ["SHORTFALL_PENALTY"]
