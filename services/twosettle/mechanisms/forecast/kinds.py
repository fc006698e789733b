"""The five ways to write a forecast, and the checks on each."""

import math
from itertools import pairwise
from typing import Annotated, Any, ClassVar, Literal, Self, TypeAlias

import numpy as np
from pydantic import Field, ValidationError, WrapValidator, model_validator

from twosettle.core.limits import MAX_MWH
from twosettle.core.model import Model, PositiveQuantity, Probability, SignedQuantity, fault, number
from twosettle.errors import Refusal
from twosettle.mechanisms.arrays import floats
from twosettle.mechanisms.forecast.distribution import Distribution
from twosettle.mechanisms.forecast.mending import Mended, check_total, mend, scaling_notes
from twosettle.mechanisms.forecast.piecewise import Piecewise, end_of_last_segment, sloping_tails

MAX_POINTS = 10_000

_Outputs = Annotated[list[SignedQuantity], Field(min_length=1, max_length=MAX_POINTS)]
_Probabilities = Annotated[list[Probability], Field(min_length=1, max_length=MAX_POINTS)]
_BetaShape = Annotated[float, *number(ge=0.01, le=1e6)]


class _Kind(Model):
    def mended(self, capacity_mwh: float | None = None) -> list[str]:
        """List each small error that `distribution` corrects, with its field."""
        return []


class _PointForecast(_Kind):
    """Lists outputs. They are kept as written, since how far they may stray depends on the capacity."""

    signed: ClassVar[bool] = False
    mwh: _Outputs
    capacity_mwh: PositiveQuantity | None = None

    @model_validator(mode="after")
    def _check_outputs(self) -> Self:
        try:
            if self.capacity_mwh is not None:
                self._outputs(None)
        except Refusal as refusal:
            fault(refusal.reason, refusal.field)
        return self

    def _outputs(self, capacity_mwh: float | None) -> Mended:
        rising = isinstance(self, QuantilesForecast)
        return mend(self.mwh, self.capacity_mwh or capacity_mwh, rising, self.signed)

    def mended(self, capacity_mwh: float | None = None) -> list[str]:
        return self._outputs(capacity_mwh).notes

    def _check_pairs(self, probability: list[float]) -> None:
        if len(probability) != len(self.mwh):
            fault(f"there are {len(probability)} probabilities for {len(self.mwh)} outputs", "probability")


class DiscreteForecast(_PointForecast):
    """Each output has its probability."""

    kind: Literal["discrete"]
    probability: _Probabilities

    @model_validator(mode="after")
    def _check_sum(self) -> Self:
        self._check_pairs(self.probability)
        check_total(self.probability, "probability")
        return self

    def mended(self, capacity_mwh: float | None = None) -> list[str]:
        return super().mended(capacity_mwh) + scaling_notes(self.probability, "probability")

    def distribution(self, capacity_mwh: float | None = None) -> Distribution:
        return Piecewise.from_masses(self._outputs(capacity_mwh).mwh, self.probability)


class SamplesForecast(_PointForecast):
    """Equally likely members of an ensemble."""

    kind: Literal["samples"]

    def distribution(self, capacity_mwh: float | None = None) -> Distribution:
        return Piecewise.from_masses(self._outputs(capacity_mwh).mwh, np.ones(len(self.mwh)))


class QuantilesForecast(_PointForecast):
    """Points on a CDF that is straight between them. Quantiles that are all 0 mean no output."""

    kind: Literal["quantiles"]
    probability: Annotated[_Probabilities, Field(description="The levels, such as 0.1 0.5 0.9.")]
    tail: Literal["capacity", "slope"] | None = Field(
        None,
        description="Beyond the outer levels. By default the lower tail runs to 0, and the upper keeps the "
        "last segment's slope. `capacity` runs to 0 and the capacity, and `slope` keeps both slopes.",
    )

    @model_validator(mode="after")
    def _check_levels(self) -> Self:
        self._check_pairs(self.probability)
        for index, (before, level) in enumerate(pairwise(self.probability), 1):
            if level < before:
                fault(
                    f"quantiles must not fall, but {level:.12g} follows {before:.12g}", "probability", index
                )
        if self.tail == "slope" and self.probability[0] == self.probability[-1]:
            fault("a slope needs two different levels", "tail")
        return self

    def distribution(self, capacity_mwh: float | None = None) -> Distribution:
        mwh, capacity = self._outputs(capacity_mwh).mwh, self.capacity_mwh or capacity_mwh
        if mwh[-1] == 0:
            return Piecewise.from_masses([0.0], [1.0])
        if self.tail == "slope":
            return sloping_tails(mwh, self.probability, capacity or MAX_MWH)
        end = mwh[-1] if self.probability[-1] == 1 else capacity or math.inf
        if self.tail is None:
            end = min(end, end_of_last_segment(mwh, self.probability))
        if end == math.inf:
            reason = "these quantiles stop below level 1, and their upper tail needs a capacity to end on"
            raise Refusal("missing_field", reason, "capacity_mwh")
        return Piecewise(floats([0.0, *mwh, min(end, MAX_MWH)]), floats([0.0, *self.probability, 1.0]))


class WeibullForecast(_Kind):
    """P(W > x) = exp(−(x / scale) ** shape). The tail beyond a capacity is a point mass there."""

    kind: Literal["weibull"]
    shape: Annotated[float, *number(ge=0.1, le=1000)]
    scale_mwh: PositiveQuantity
    capacity_mwh: PositiveQuantity | None = None

    def distribution(self, capacity_mwh: float | None = None) -> Distribution:
        from twosettle.mechanisms.forecast.smooth import Weibull

        capacity = capacity_mwh if self.capacity_mwh is None else self.capacity_mwh
        return Weibull(self.shape, self.scale_mwh, math.inf if capacity is None else capacity)


class BetaForecast(_Kind):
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


def notes_on(forecast: Forecast | None, capacity_mwh: float | None, field: str = "forecast") -> list[str]:
    """List what is mended in a forecast, with each note under `field`."""
    return [f"{field}.{note}" for note in forecast.mended(capacity_mwh)] if forecast else []


def point_count(forecast: Forecast | None) -> int:
    return len(forecast.mwh) if isinstance(forecast, _PointForecast) else 1
