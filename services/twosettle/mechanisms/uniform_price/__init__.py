"""The conventional two-settlement market: one day-ahead price, and deviations at the real-time price."""

from twosettle.mechanisms.uniform_price.mechanism import UniformPrice

UNIFORM_PRICE = UniformPrice()
