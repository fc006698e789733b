"""One auction for a whole day: steps, block orders and batteries, as in Europe's day-ahead market."""

from twosettle.mechanisms.day.mechanism import UNIFORM_PRICE_DAY

__all__ = ["UNIFORM_PRICE_DAY"]
