"""What each stage finds, at one node or on a network. Energy is in Wh."""

from typing import NamedTuple

from twosettle.mechanisms.exchange.ladder import Changes
from twosettle.mechanisms.forecast.distribution import Floats
from twosettle.mechanisms.interface import Json


class FirstStage(NamedTuple):
    taken: Floats
    """By rung."""
    given_way: Floats
    """By rung, in expectation: what a block goes without, or what backup makes."""
    changes: Changes
    objective_without: dict[int, float]
    prices: Floats
    """Expected, by node."""
    spiller_prices: Floats
    """The same for those that may spill, who are never paid less than 0 in any outcome."""
    error_wh: float
    notes: Json
    """What stage 2 needs besides the ladder."""
    report: Json


class SecondStage(NamedTuple):
    given_way: Floats
    prices: Floats
    cost_without: Floats
    """By participant: all of stage 2's cost in the auction without it."""
