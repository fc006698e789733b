"""Small errors that forecast models make every day are mended, with a note. Large ones are refused.

>>> mend([-0.002, 4.01, 4], capacity_mwh=10, rising=True).mwh
[0.0, 4, 4.01]
"""

import math
from itertools import accumulate, pairwise
from typing import NamedTuple

from twosettle.core.model import fault
from twosettle.errors import Refusal

BOUND_TOLERANCE = 0.01
CROSSING_TOLERANCE = 0.02
"""Both are shares of the capacity, or of the greatest output where there is none."""
SUM_TOLERANCE = 0.01
_SUM_NOISE = 1e-5


class Mended(NamedTuple):
    mwh: list[float]
    notes: list[str]


def mend(mwh: list[float], capacity_mwh: float | None, rising: bool, signed: bool = False) -> Mended:
    """Sort quantiles that cross, and clip outputs to 0 and the capacity.

    `rising` says that the outputs are quantiles, and `signed` that they may be negative.
    """
    least, most, notes = min(mwh), max(mwh), []
    scale = capacity_mwh or max(most, -least)
    if rising and any(later < earlier for earlier, later in pairwise(mwh)):
        for index, (highest, value) in enumerate(zip(accumulate(mwh, max), mwh, strict=True)):
            if highest - value > CROSSING_TOLERANCE * scale:
                reason = f"quantiles must not fall, but {value:.12g} follows {highest:.12g}"
                raise Refusal("invalid_field", reason + _beyond(CROSSING_TOLERANCE * scale), f"mwh[{index}]")
        mwh = sorted(mwh)
        notes.append("mwh: quantiles that crossed were sorted")
    if least < 0 and not signed:
        if -least > BOUND_TOLERANCE * scale:
            reason = f"an output of {least:.12g} MWh is below 0{_beyond(BOUND_TOLERANCE * scale)}"
            raise Refusal("invalid_field", reason, f"mwh[{mwh.index(least)}]")
        mwh = [max(value, 0.0) for value in mwh]
        notes.append(f"mwh: outputs down to {least!r} were clipped to 0")
    if capacity_mwh is not None and most > capacity_mwh:
        if most - capacity_mwh > BOUND_TOLERANCE * scale:
            reason = f"an output of {most:.12g} MWh is above the capacity of {capacity_mwh:.12g} MWh"
            raise Refusal("above_capacity", reason + _beyond(BOUND_TOLERANCE * scale), "mwh")
        mwh = [min(value, capacity_mwh) for value in mwh]
        notes.append(f"mwh: outputs up to {most!r} were clipped to the capacity, {capacity_mwh:.12g}")
    return Mended(mwh, notes)


def check_total(probabilities: list[float], field: str) -> None:
    """Fail a model's validation if its probabilities are too far from adding up to 1 to be scaled."""
    if abs((total := math.fsum(probabilities)) - 1) > SUM_TOLERANCE + _SUM_NOISE:
        fault(f"the probabilities add up to {total:.9g}, not 1; at most {SUM_TOLERANCE} is mended", field)


def scaling_notes(probabilities: list[float], field: str) -> list[str]:
    if abs((total := math.fsum(probabilities)) - 1) <= _SUM_NOISE:
        return []
    return [f"{field}: they add up to {total:.9g}, and were scaled to 1"]


def _beyond(tolerance_mwh: float) -> str:
    return f"; at most {tolerance_mwh:.3g} MWh is mended"
