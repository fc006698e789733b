"""How much an auction traded. Where two bidders share one MWh, it counts once."""

import math

from twosettle import mechanisms
from twosettle.core.money import text_micros, to_micros
from twosettle.mechanisms.interface import Json
from twosettle.processors.clearing.result import Result
from twosettle.reports.periods import schedules_of


def award_unit(mechanism: str) -> str:
    return mechanisms.find(mechanism).unit


def traded_micros(mechanism: str, result: Result, plan: Json | None) -> int:
    """A carrier's award repeats its generator's, so where bidders are metered only those count."""
    if "volume_mwh" in result.report:
        return to_micros(result.report["volume_mwh"])
    if schedules := schedules_of(result):
        return to_micros(math.fsum(mwh for each in schedules.values() for mwh in each if mwh > 0))
    metered = () if plan is None else mechanisms.find(mechanism).needs(plan, None).meters
    counted = [name for name in metered if name in result.awards] or result.awards
    return sum(text_micros(result.awards[name]) for name in counted)
