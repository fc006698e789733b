"""The supply curves of many Weibull or beta forecasts at once. Imported only if there is one."""

from collections.abc import Iterator, Sequence

import numpy as np
from scipy import special

from twosettle.mechanisms.arrays import Floats, Indices, floats
from twosettle.mechanisms.assignment.curves import Curves
from twosettle.mechanisms.forecast.distribution import Distribution
from twosettle.mechanisms.forecast.smooth import Beta, Weibull, beta_share


class _WeibullCurves:
    def __init__(self, outputs: list[Weibull]) -> None:
        self._parameters = floats([[each.shape, each.scale_mwh, each.top] for each in outputs]).T

    def at(self, owners: Indices, levels: Floats) -> Floats:
        shape, scale, top = self._parameters[:, owners]
        with np.errstate(divide="ignore", over="ignore"):
            hazard = -np.log1p(-levels)
            mwh = np.minimum(scale * hazard ** (1 / shape), top)
            hazard = np.minimum(hazard, (top / scale) ** shape)
        mean_below = scale * special.gamma(1 + 1 / shape) * special.gammainc(1 + 1 / shape, hazard)
        return floats([mwh, mean_below + mwh * (levels + np.expm1(-hazard))])


class _BetaCurves:
    def __init__(self, outputs: list[Beta]) -> None:
        self._parameters = floats([[each.a, each.b, each.top] for each in outputs]).T

    def at(self, owners: Indices, levels: Floats) -> Floats:
        a, b, top = self._parameters[:, owners]
        share = beta_share(a, b, levels)
        # The second term is zero but for the error of the inverse, which it cancels.
        area = a / (a + b) * special.betainc(a + 1, b, share) + share * (
            levels - special.betainc(a, b, share)
        )
        return floats([top * share, top * area])


def smooth_curves(outputs: Sequence[Distribution]) -> Iterator[tuple[Curves, Indices]]:
    """Yield each kind's curves, with the places of its forecasts in `outputs`."""
    if weibulls := {place: each for place, each in enumerate(outputs) if isinstance(each, Weibull)}:
        yield _WeibullCurves(list(weibulls.values())), np.array(list(weibulls))
    if betas := {place: each for place, each in enumerate(outputs) if isinstance(each, Beta)}:
        yield _BetaCurves(list(betas.values())), np.array(list(betas))
