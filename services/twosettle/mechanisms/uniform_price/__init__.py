"""The conventional two-settlement market: a day-ahead price, and deviations at the real-time price."""

from twosettle.mechanisms.uniform_price.mechanism import UNIFORM_PRICE

__all__ = ["UNIFORM_PRICE"]
