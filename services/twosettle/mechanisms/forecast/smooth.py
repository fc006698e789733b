"""The `weibull` and `beta` kinds. Only these need SciPy, so this module is imported on first use."""

import math

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from twosettle.mechanisms.arrays import Floats, floats
from twosettle.mechanisms.forecast.distribution import Distribution


class Weibull(Distribution):
    """Models output as a Weibull distribution whose tail beyond a finite `top` is a point mass there."""

    def __init__(self, shape: float, scale_mwh: float, top: float) -> None:
        self.shape, self.scale_mwh, self.top = shape, scale_mwh, top
        self.knots = floats([0.0, top] if top < math.inf else [0.0])
        self.mean = self.moment(1)

    def _hazard(self, mwh: ArrayLike) -> Floats:
        with np.errstate(over="ignore"):
            return floats((np.maximum(floats(mwh), 0.0) / self.scale_mwh) ** self.shape)

    def _partial_moment(self, power: int, mwh: ArrayLike) -> Floats:
        order = 1 + power / self.shape
        whole = self.scale_mwh**power * math.gamma(order)
        return floats(whole * special.gammainc(order, self._hazard(mwh)))

    def cdf(self, mwh: ArrayLike) -> Floats:
        return np.where(floats(mwh) >= self.top, 1.0, self.cdf_below(mwh))

    def cdf_below(self, mwh: ArrayLike) -> Floats:
        return np.where(floats(mwh) > self.top, 1.0, -np.expm1(-self._hazard(mwh)))

    def quantile(self, probability: ArrayLike) -> Floats:
        with np.errstate(divide="ignore"):
            hazard = -np.log1p(-np.clip(floats(probability), 0.0, 1.0))
        return floats(np.minimum(self.scale_mwh * hazard ** (1 / self.shape), self.top))

    def shortfall(self, mwh: ArrayLike) -> Floats:
        promise = np.maximum(floats(mwh), 0.0)
        return floats(promise * self.cdf_below(promise) - self._mean_below(promise))

    def _mean_below(self, mwh: Floats) -> Floats:
        return np.where(mwh > self.top, self.mean, self._partial_moment(1, mwh))

    def moment(self, power: int) -> float:
        at_top = self.top**power * math.exp(-self._hazard(self.top)) if self.top < math.inf else 0.0
        return float(self._partial_moment(power, self.top) + at_top)


def beta_share(a: float | Floats, b: float | Floats, levels: Floats) -> Floats:
    """Invert the beta CDF, also at the tiny levels at which SciPy gives NaN."""
    shares = floats(special.betaincinv(a, b, levels))
    if not np.isnan(shares).any():
        return shares
    # There the CDF is x ** a / (a · B(a, b)) to first order.
    with np.errstate(divide="ignore", over="ignore"):
        first_order = np.exp((np.log(levels) + np.log(a) + special.betaln(a, b)) / a)
    return np.where(np.isnan(shares), np.minimum(first_order, 1.0), shares)


class Beta(Distribution):
    """Models output as `top` times a beta variable."""

    def __init__(self, a: float, b: float, top: float) -> None:
        self.a, self.b, self.top = a, b, top
        self.knots = floats([0.0, top])
        self.mean = self.moment(1)

    def _share(self, mwh: ArrayLike) -> Floats:
        return floats(np.clip(floats(mwh), 0.0, self.top) / self.top)

    def cdf(self, mwh: ArrayLike) -> Floats:
        return floats(special.betainc(self.a, self.b, self._share(mwh)))

    def cdf_below(self, mwh: ArrayLike) -> Floats:
        return self.cdf(mwh)

    def quantile(self, probability: ArrayLike) -> Floats:
        return self.top * beta_share(self.a, self.b, np.clip(floats(probability), 0.0, 1.0))

    def shortfall(self, mwh: ArrayLike) -> Floats:
        mean_below = self.mean * special.betainc(self.a + 1, self.b, self._share(mwh))
        return floats(np.maximum(floats(mwh) * self.cdf(mwh) - mean_below, 0.0))

    def moment(self, power: int) -> float:
        return math.prod(self.top * (self.a + step) / (self.a + self.b + step) for step in range(power))
