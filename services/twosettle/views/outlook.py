"""What the real-time payments would be at other outputs. The day-ahead payments never depend on it."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

from twosettle import mechanisms
from twosettle.core.money import MICRO, exact
from twosettle.mechanisms.interface import Actuals, Amount, Json, Mechanism
from twosettle.processors.clearing.queries import Result

_OUTPUT_STEPS = 40
_PERCENTS = range(0, 125, 5)
_HIGH_LEVEL = 0.999


class Outlook(NamedTuple):
    """Holds each participant's real-time payment at each of `outputs`."""

    of: str
    unit: str
    outputs: list[float]
    landmarks: list[int]
    """The places in `outputs` that are worth a column in a table."""
    real_time: dict[str, list[Amount]]
    metered: float | None = None
    assumption: str = ""


def _settled_at(mechanism: Mechanism[Any, Any], plan: Json, cases: list[Actuals]) -> dict[str, list[Amount]]:
    amounts: dict[str, list[Amount]] = {}
    for place, actuals in enumerate(cases):
        for name, delivery in mechanism.settle(plan, actuals).items():
            amounts.setdefault(name, [0.0] * len(cases))[place] = delivery.real_time
    return amounts


def _by_one_output(mechanism: Mechanism[Any, Any], terms: Any, plan: Json, actuals: Actuals) -> Outlook:
    generator, output = terms.generator, terms.distribution()
    metered = actuals.meter.get(generator)
    top = output.top if math.isfinite(output.top) else math.ceil(float(output.quantile(_HIGH_LEVEL)))
    outputs = [max(top, metered or 0) * step / _OUTPUT_STEPS for step in range(_OUTPUT_STEPS + 1)]
    columns = outputs[:: _OUTPUT_STEPS // 4]
    outputs = sorted({*outputs, metered or 0.0})
    amounts = _settled_at(mechanism, plan, [Actuals({generator: mwh}) for mwh in outputs])
    landmarks = sorted({outputs.index(mwh) for mwh in columns})
    return Outlook("the generator’s output", " MWh", outputs, landmarks, amounts, metered)


def _by_own_output(
    mechanism: Mechanism[Any, Any], terms: Json, plan: Json, result: Result, actuals: Actuals
) -> Outlook:
    needs, of, assumption = mechanism.needs(plan, None), "its award", ""
    due: Mapping[str, float] = {name: float(result.awards[name]) for name in needs.meters}
    if needs.calls:
        hours = min(1, terms.get("max_call_hours") or terms.get("hours") or 1)
        whole = {name: exact(float(mw)) * exact(float(hours)) for name, mw in result.awards.items()}
        due = {
            name: (actuals.called or {}).get(name) or math.floor(mwh * MICRO) / MICRO
            for name, mwh in whole.items()
        }
        actuals, of = replace(actuals, called=due), "its call"
        assumption = (
            f"A supplier that has no call is taken to be called in full for {60 * float(hours):.0f} minutes."
        )
    if needs.real_time_price and actuals.real_time_price is None and not actuals.node_prices:
        summary = mechanism.summarise(result, plan)
        prices = summary.periods[0].node_prices if summary.periods else {}
        by_node = {node: price or 0.0 for node, price in prices.items()}
        actuals = replace(actuals, real_time_price=summary.price or 0.0, node_prices=by_node)
        assumption = "The real-time price is not known yet, so the day-ahead price stands in for it."
    cases = [
        replace(actuals, meter={name: mwh * percent / 100 for name, mwh in due.items()})
        for percent in _PERCENTS
    ]
    settled = _settled_at(mechanism, plan, cases)
    # In a pool, those with no meter of their own are paid by everyone else's.
    is_pooled = any(name not in due and len(set(each)) > 1 for name, each in settled.items())
    amounts = {name: each for name, each in settled.items() if due.get(name) or (is_pooled and any(each))}
    landmarks = [_PERCENTS.index(percent) for percent in (0, 50, 75, 100, 120)]
    of = f"{'all meters together, each' if is_pooled else 'each bidder’s own meter,'} as a share of {of}"
    return Outlook(of, "%", list(_PERCENTS), landmarks, amounts, None, assumption)


def find_outlook(name: str, terms_data: Json, plan: Json, result: Result, actuals: Actuals | None) -> Outlook:
    """Run the mechanism's own second stage at other outputs. The result has everyone's amounts."""
    mechanism = mechanisms.find(name)
    terms = mechanism.terms_model.parse(terms_data)
    if mechanism.generator(terms):
        return _by_one_output(mechanism, terms, plan, actuals or Actuals())
    return _by_own_output(mechanism, terms_data, plan, result, replace(actuals or Actuals(), terms=terms))
