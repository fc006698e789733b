"""What a deviation from an award is settled on: the participant's own meter, and the price at its node."""

from fractions import Fraction

from twosettle.core.money import exact
from twosettle.errors import Refusal
from twosettle.mechanisms.interface import Actuals

SCARCITY_PRICE = 20_000
"""An award must be small enough to be settled at this real-time price."""


def real_time_price(actuals: Actuals, node: str | None) -> Fraction:
    if (price := actuals.price_at(node)) is None:
        where = "" if node is None else f" at {node!r}"
        raise Refusal("missing_field", f"deviations{where} cannot be settled without it", "real_time_price")
    return exact(price)


def metered(actuals: Actuals, participant: str) -> Fraction:
    if participant not in actuals.meter:
        raise Refusal("missing_reading", f"there is no reading for {participant!r}", "meter")
    return exact(actuals.meter[participant])
