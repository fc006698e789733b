"""One auction for a whole day: steps, block orders and batteries, by the rules of Europe's day-ahead market."""

from twosettle.mechanisms.day.mechanism import UNIFORM_PRICE_DAY

__all__ = ["UNIFORM_PRICE_DAY"]
