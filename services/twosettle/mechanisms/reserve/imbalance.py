"""A forecast of the system's deficit in MW. Unlike output it can be negative, which is a surplus."""

from functools import cache
from typing import Annotated, Any, TypeAlias

from pydantic import Field, TypeAdapter, WrapValidator

from twosettle.core.model import Model
from twosettle.core.money import exact
from twosettle.mechanisms.forecast import Forecast
from twosettle.mechanisms.forecast.kinds import (
    BetaForecast,
    DiscreteForecast,
    QuantilesForecast,
    SamplesForecast,
    WeibullForecast,
)


class DiscreteImbalance(DiscreteForecast):
    signed = True


class SamplesImbalance(SamplesForecast):
    signed = True


class QuantilesImbalance(QuantilesForecast):
    signed = True


_SIGNED: dict[str, type[Model]] = {
    "discrete": DiscreteImbalance,
    "samples": SamplesImbalance,
    "quantiles": QuantilesImbalance,
}


@cache
def _unsigned() -> TypeAdapter[Any]:
    return TypeAdapter(Forecast)


def _read(data: Any) -> Any:
    kind = data.get("kind") if isinstance(data, dict) else None
    if isinstance(kind, str) and kind in _SIGNED:
        return _SIGNED[kind].model_validate(data)
    return _unsigned().validate_python(data)


Imbalance: TypeAlias = Annotated[
    DiscreteImbalance | SamplesImbalance | QuantilesImbalance | WeibullForecast | BetaForecast,
    Field(discriminator="kind"),
    WrapValidator(lambda data, _union: _read(data)),
]


def covering_mw(imbalance: Imbalance, deficit_probability: float) -> float:
    """Return the least reserve, to the watt, that the deficit exceeds with at most this probability.

    >>> covering_mw(_read({"kind": "quantiles", "probability": [0, 1], "mwh": [-500, 500]}), 0.002)
    498.0
    """
    surplus = 0.0
    if not isinstance(imbalance, WeibullForecast | BetaForecast):
        if isinstance(imbalance, QuantilesForecast) and imbalance.capacity_mwh and not imbalance.tail:
            # Reserve is sized far out in the tail, where a thin one would buy too little.
            ends = {
                "mwh": [*imbalance.mwh, imbalance.capacity_mwh],
                "probability": [*imbalance.probability, 1],
            }
            imbalance = imbalance.model_copy(update=ends)
        # A distribution starts at zero, so move this one up by its greatest surplus, and the answer back.
        surplus = max(0.0, -min(imbalance.mwh))
        capacity = imbalance.capacity_mwh and imbalance.capacity_mwh + surplus
        moved = {"mwh": [each + surplus for each in imbalance.mwh], "capacity_mwh": capacity}
        imbalance = imbalance.model_copy(update=moved)
    level = float(1 - exact(deficit_probability))
    return max(0.0, round(float(imbalance.distribution().quantile(level)) - surplus, 6))
