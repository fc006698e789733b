"""A bid for a supply contract is a generator's forecast and capacity, and nothing more."""

from twosettle.mechanisms.buying.bids import GeneratorBid

__all__ = ["GeneratorBid"]
