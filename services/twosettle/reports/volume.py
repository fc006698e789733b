"""Asks an auction's mechanism what its stored result comes to."""

from twosettle import mechanisms
from twosettle.mechanisms.interface import Json, Summary
from twosettle.processors.clearing.queries import Result


def award_unit(mechanism: str) -> str:
    return mechanisms.find(mechanism).unit


def summary_of(mechanism: str, result: Result, plan: Json | None) -> Summary:
    return mechanisms.find(mechanism).summarise(result, plan)
