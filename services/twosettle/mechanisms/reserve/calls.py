"""The real-time payment of reserve.

    energy_price × min(called, metered) − penalty_price × (called − metered)+

>>> plan = {"awards_mw": {"hydro": 30}, "energy_price": 90, "penalty_price": 250, "max_call_hours": 1}
>>> delivered, lines = real_time_lines(plan, Actuals({"hydro": 8}, called={"hydro": 10}))["hydro"]
>>> int(delivered), [int(line.amount) for line in lines]
(8, [720, -500])
"""

from collections.abc import Mapping
from fractions import Fraction

from twosettle.core.money import MICRO, exact
from twosettle.errors import Refusal
from twosettle.mechanisms.interface import Actuals, Json, Line


def checked_calls(plan: Json, called: Mapping[str, float] | None) -> dict[str, Fraction]:
    """Return the MWh asked of each participant that was called. Refuse a call that its award cannot meet."""
    calls = {participant: exact(mwh) for participant, mwh in sorted((called or {}).items()) if mwh}
    for participant, mwh in calls.items():
        field = f"called.{participant}"
        if participant not in plan["awards_mw"]:
            raise Refusal("not_awarded", f"{participant!r} holds no reserve, so it cannot be called", field)
        if mwh < 0:
            raise Refusal("invalid_field", "a call cannot be negative", field)
        if plan["max_call_hours"] is not None:
            most_mwh = exact(plan["awards_mw"][participant]) * exact(plan["max_call_hours"])
            # A third of an hour is no decimal, so a full call may pass this by its rounding to a Wh.
            if mwh > most_mwh + Fraction(1, MICRO):
                reason = f"{participant!r} can be called for at most {float(most_mwh):.12g} MWh"
                raise Refusal("call_too_large", reason, field)
    return calls


def real_time_lines(plan: Json, actuals: Actuals) -> dict[str, tuple[Fraction, list[Line]]]:
    """Return, for each participant that was called, the MWh delivered and the parts of its payment."""
    settled = {}
    energy_price, penalty_price = plan["energy_price"], plan["penalty_price"]
    for participant, called in checked_calls(plan, actuals.called).items():
        if participant not in actuals.meter:
            raise Refusal("missing_reading", f"{participant!r} was called, and has no reading", "meter")
        delivered = min(called, exact(actuals.meter[participant]))
        missing = called - delivered
        lines = [
            Line(
                f"{float(delivered):.12g} MWh delivered at {energy_price:.15g}",
                exact(energy_price) * delivered,
            ),
            Line(
                f"{float(missing):.12g} MWh called and not delivered, at a penalty of {penalty_price:.15g}",
                -exact(penalty_price) * missing,
            ),
        ]
        settled[participant] = delivered, lines
    return settled
