"""What a mechanism may ask of random output W, in MWh. W is never negative."""

from abc import ABC, abstractmethod

import numpy as np
from numpy.typing import ArrayLike

from twosettle.mechanisms.arrays import Floats, floats


class Distribution(ABC):
    """Gives a random output's CDF, quantiles and expectations in closed form, for a number or an array."""

    mean: float
    top: float
    """The greatest output, or infinity."""
    knots: Floats
    """The outputs, rising, at which the CDF jumps or bends."""

    @abstractmethod
    def cdf(self, mwh: ArrayLike) -> Floats:
        """Return F(x) = P(W ≤ x)."""

    @abstractmethod
    def cdf_below(self, mwh: ArrayLike) -> Floats:
        """Return P(W < x), which leaves out a point mass at x."""

    @abstractmethod
    def quantile(self, probability: ArrayLike) -> Floats:
        """Return the least x with F(x) ≥ p. Level 0 gives the least output."""

    @abstractmethod
    def shortfall(self, mwh: ArrayLike) -> Floats:
        """Return S(x) = E[(x − W)+], the expected shortfall on a promise of x."""

    @abstractmethod
    def moment(self, power: int) -> float:
        """Return E[W ** power]."""

    def delivery(self, mwh: ArrayLike) -> Floats:
        """Return E[min(W, x)], the expected delivery on a promise of x. The promise may be infinite."""
        promise = floats(mwh)
        within = np.where(promise < self.top, promise, 0.0)
        return np.where(promise < self.top, within - self.shortfall(within), self.mean)
