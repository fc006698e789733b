"""`portfolio`: an aggregator's outside trades, its members' contracts and the grid's imbalance bill."""

from twosettle.mechanisms.portfolio.mechanism import PORTFOLIO

__all__ = ["PORTFOLIO"]
