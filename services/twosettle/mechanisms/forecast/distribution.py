"""What a mechanism may ask of random output W, in MWh. W is never negative."""

from abc import ABC, abstractmethod
from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

Floats: TypeAlias = NDArray[np.float64]


def floats(values: ArrayLike) -> Floats:
    return np.asarray(values, dtype=np.float64)


class Distribution(ABC):
    """Closed forms that take a number or an array, and give an array of the same shape."""

    mean: float
    top: float
    """The greatest output, or infinity."""
    knots: Floats
    """The outputs, rising, at which the CDF jumps or bends."""

    @abstractmethod
    def cdf(self, mwh: ArrayLike) -> Floats:
        """F(x) = P(W ≤ x)."""

    @abstractmethod
    def cdf_below(self, mwh: ArrayLike) -> Floats:
        """P(W < x), which leaves out a point mass at x."""

    @abstractmethod
    def quantile(self, probability: ArrayLike) -> Floats:
        """The least x with F(x) ≥ p. Level 0 gives the least output."""

    @abstractmethod
    def shortfall(self, mwh: ArrayLike) -> Floats:
        """S(x) = E[(x − W)+], the expected shortfall on a promise of x."""

    @abstractmethod
    def moment(self, power: int) -> float:
        """E[W ** power]."""

    def delivery(self, mwh: ArrayLike) -> Floats:
        """E[min(W, x)], the expected delivery on a promise of x. The promise may be infinite."""
        promise = floats(mwh)
        within = np.where(promise < self.top, promise, 0.0)
        return np.where(promise < self.top, within - self.shortfall(within), self.mean)
