"""A CDF of straight pieces and jumps: the `discrete`, `samples` and `quantiles` kinds."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

from twosettle.mechanisms.forecast.distribution import Distribution, Floats, floats


class Piecewise(Distribution):
    """The CDF is the line through the points (`mwh`, `levels`); an upright piece is a point mass.

    Neither array falls, and the levels run from 0 to 1.
    """

    def __init__(self, mwh: Floats, levels: Floats) -> None:
        # Outputs that cannot happen are cut from both ends, so that `top` is the true greatest.
        first, last = levels.searchsorted(0.0, "right") - 1, levels.searchsorted(1.0)
        self.mwh = mwh[first : last + 1]
        self.levels = levels[first : last + 1]
        self.top = float(self.mwh[-1])
        widths = self.mwh[1:] - self.mwh[:-1]
        self._rises = self.levels[1:] - self.levels[:-1]
        self.shortfalls = np.concatenate(([0.0], (widths * (self.levels[:-1] + self._rises / 2)).cumsum()))
        self.knots = self.mwh[np.concatenate(([True], widths > 0))]
        self.mean = float((self._rises * (self.mwh[:-1] + widths / 2)).sum())

    @classmethod
    def from_masses(cls, mwh: ArrayLike, weights: ArrayLike) -> "Piecewise":
        outputs, places = np.unique(floats(mwh), return_inverse=True)
        running = np.bincount(places, floats(weights)).cumsum()
        # Rounded so that masses of 0.1 and 0.2 reach the level 0.3 exactly, as their author meant.
        levels = np.concatenate(([0.0], (running / running[-1]).round(15)))
        return cls(outputs.repeat(2), levels.repeat(2)[1:-1])

    def cdf(self, mwh: ArrayLike) -> Floats:
        return _along(self.mwh, self.levels, floats(mwh), self.mwh.searchsorted(floats(mwh), "right"))

    def cdf_below(self, mwh: ArrayLike) -> Floats:
        return _along(self.mwh, self.levels, floats(mwh), self.mwh.searchsorted(floats(mwh)))

    def quantile(self, probability: ArrayLike) -> Floats:
        level = floats(probability)
        return _along(self.levels, self.mwh, level, self.levels.searchsorted(level))

    def shortfall(self, mwh: ArrayLike) -> Floats:
        promise = np.maximum(floats(mwh), self.mwh[0])
        after = self.mwh.searchsorted(promise, "right")
        mean_level = (self.levels[after - 1] + _along(self.mwh, self.levels, promise, after)) / 2
        return floats(self.shortfalls[after - 1] + (promise - self.mwh[after - 1]) * mean_level)

    def moment(self, power: int) -> float:
        low, high = self.mwh[:-1], self.mwh[1:]
        # The mean of x ** power over [low, high], in a form that holds at low = high.
        means = sum(low**step * high ** (power - step) for step in range(power + 1)) / (power + 1)
        return float((self._rises * means).sum())


def _along(inputs: Floats, outputs: Floats, at: Floats, after: NDArray[np.intp]) -> Floats:
    """Interpolate on the piece that ends at point `after`: exact at its ends, flat beyond the line's."""
    start, end = np.maximum(after - 1, 0), np.minimum(after, len(inputs) - 1)
    left, right, low, high = inputs[start], inputs[end], outputs[start], outputs[end]
    share = (np.minimum(np.maximum(at, left), right) - left) / np.where(right > left, right - left, 1.0)
    return np.where(share < 1, np.minimum(low + share * (high - low), high), high)
