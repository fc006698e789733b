"""The five ways to write a forecast, and the checks on each."""

import math
from itertools import pairwise
from typing import Annotated, Any, Literal, Self, TypeAlias

import numpy as np
from pydantic import Field, ValidationError, WrapValidator, model_validator

from twosettle.core.model import Model, PositiveQuantity, Probability, Quantity, fault, number
from twosettle.errors import Refusal
from twosettle.mechanisms.forecast.distribution import Distribution, floats
from twosettle.mechanisms.forecast.piecewise import Piecewise

MAX_POINTS = 10_000
SUM_TOLERANCE = 1e-5

_Outputs = Annotated[list[Quantity], Field(min_length=1, max_length=MAX_POINTS)]
_Probabilities = Annotated[list[Probability], Field(min_length=1, max_length=MAX_POINTS)]
_BetaShape = Annotated[float, *number(ge=0.01, le=1e6)]


class _Points(Model):
    mwh: _Outputs
    capacity_mwh: PositiveQuantity | None = None

    @model_validator(mode="after")
    def _check_capacity(self) -> Self:
        try:
            self._capacity(None)
        except Refusal as refusal:
            fault(refusal.reason, "mwh")
        return self

    def _capacity(self, fallback_mwh: float | None) -> float | None:
        capacity = fallback_mwh if self.capacity_mwh is None else self.capacity_mwh
        if capacity is not None and max(self.mwh) > capacity:
            reason = f"an output of {max(self.mwh):.12g} MWh is above the capacity of {capacity:.12g} MWh"
            raise Refusal("above_capacity", reason, "mwh")
        return capacity

    def _check_pairs(self, probability: list[float]) -> None:
        if len(probability) != len(self.mwh):
            fault(f"there are {len(probability)} probabilities for {len(self.mwh)} outputs", "probability")


class DiscreteForecast(_Points):
    """Each output has its probability."""

    kind: Literal["discrete"]
    probability: _Probabilities

    @model_validator(mode="after")
    def _check_sum(self) -> Self:
        self._check_pairs(self.probability)
        if abs((total := math.fsum(self.probability)) - 1) > SUM_TOLERANCE:
            fault(f"the probabilities add up to {total:.9g}, not 1", "probability")
        return self

    def distribution(self, capacity_mwh: float | None = None) -> Distribution:
        self._capacity(capacity_mwh)
        return Piecewise.from_masses(self.mwh, self.probability)


class SamplesForecast(_Points):
    """Equally likely members of an ensemble."""

    kind: Literal["samples"]

    def distribution(self, capacity_mwh: float | None = None) -> Distribution:
        self._capacity(capacity_mwh)
        return Piecewise.from_masses(self.mwh, np.ones(len(self.mwh)))


class QuantilesForecast(_Points):
    """Points on a CDF that is straight between them. Levels 0 and 1 default to 0 and the capacity."""

    kind: Literal["quantiles"]
    probability: _Probabilities

    @model_validator(mode="after")
    def _check_order(self) -> Self:
        self._check_pairs(self.probability)
        for name, values in (("probability", self.probability), ("mwh", self.mwh)):
            for index, (before, value) in enumerate(pairwise(values), 1):
                if value < before:
                    fault(f"quantiles must not fall, but {value:.12g} follows {before:.12g}", name, index)
        return self

    def distribution(self, capacity_mwh: float | None = None) -> Distribution:
        capacity = self._capacity(capacity_mwh)
        if capacity is None and self.probability[-1] < 1:
            raise Refusal(
                "missing_field", "quantiles that stop below level 1 need a capacity", "capacity_mwh"
            )
        top = self.mwh[-1] if capacity is None else capacity
        return Piecewise(floats([0.0, *self.mwh, top]), floats([0.0, *self.probability, 1.0]))


class WeibullForecast(Model):
    """P(W > x) = exp(−(x / scale) ** shape). The tail beyond a capacity is a point mass there."""

    kind: Literal["weibull"]
    shape: Annotated[float, *number(ge=0.1, le=1000)]
    scale_mwh: PositiveQuantity
    capacity_mwh: PositiveQuantity | None = None

    def distribution(self, capacity_mwh: float | None = None) -> Distribution:
        from twosettle.mechanisms.forecast.smooth import Weibull

        capacity = capacity_mwh if self.capacity_mwh is None else self.capacity_mwh
        return Weibull(self.shape, self.scale_mwh, math.inf if capacity is None else capacity)


class BetaForecast(Model):
    """Output as a share of the capacity is Beta(a, b)."""

    kind: Literal["beta"]
    a: _BetaShape
    b: _BetaShape
    capacity_mwh: PositiveQuantity

    def distribution(self, capacity_mwh: float | None = None) -> Distribution:
        from twosettle.mechanisms.forecast.smooth import Beta

        return Beta(self.a, self.b, self.capacity_mwh)


_KINDS: dict[str, type[Model]] = {
    "discrete": DiscreteForecast,
    "samples": SamplesForecast,
    "quantiles": QuantilesForecast,
    "weibull": WeibullForecast,
    "beta": BetaForecast,
}


def _by_kind(data: Any) -> Any:
    """Go straight to the kind's model, because the union would put its tag in the path of a fault."""
    if isinstance(data, tuple(_KINDS.values())):
        return data
    if not isinstance(data, dict):
        fault("a forecast is an object with a kind")
    kind = data.get("kind")
    if not isinstance(kind, str) or kind not in _KINDS:
        fault(f"the kind must be one of {', '.join(_KINDS)}", "kind")
    return _KINDS[kind].model_validate(data)


Forecast: TypeAlias = Annotated[
    DiscreteForecast | SamplesForecast | QuantilesForecast | WeibullForecast | BetaForecast,
    Field(discriminator="kind"),
    WrapValidator(lambda data, _union: _by_kind(data)),
]


def read_forecast(data: object) -> Forecast:
    """Check plain JSON. A `Refusal` names the field from the forecast down, such as `probability`."""
    try:
        forecast: Forecast = _by_kind(data)
    except ValidationError as error:
        raise Refusal.from_validation(error) from None
    return forecast
