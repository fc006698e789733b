"""`random-power-exchange`: many plants pool their random output for many buyers."""

from twosettle.mechanisms.exchange.mechanism import RANDOM_POWER_EXCHANGE

__all__ = ["RANDOM_POWER_EXCHANGE"]
