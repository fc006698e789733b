"""Evaluates many generators' supply curves together.

At a marginal cost of p times the spot price, a generator takes on its quantile Q(p). The area under Q up
to p is what it would gain, in MWh at the spot price, if it were paid p for each.
"""

from collections.abc import Sequence
from typing import Protocol

import numpy as np

from twosettle.mechanisms.arrays import Floats, Indices, floats
from twosettle.mechanisms.forecast.piecewise import Piecewise

_UPRIGHT = 1e-100


class Curves(Protocol):
    def at(self, owners: Indices, levels: Floats) -> Floats:
        """Return two rows: each owner's MWh at its level, and the area up to there."""


class StraightCurves:
    """Holds curves of straight pieces end to end, so that one search serves them all."""

    def __init__(self, outputs: Sequence[Piecewise]) -> None:
        self._owners = np.arange(len(outputs)).repeat([len(output.mwh) for output in outputs])
        self._mwh, self._levels, self._shortfalls = (
            np.concatenate([getattr(output, name) for output in outputs])
            for name in ("mwh", "levels", "shortfalls")
        )
        # NumPy orders complex numbers by their real part first, so one search finds owner and level.
        self._keys = self._owners + 1j * self._levels

    def at(self, owners: Indices, levels: Floats) -> Floats:
        end = self._keys.searchsorted(owners + 1j * levels)
        start = np.where(levels > 0, end - 1, end)
        low, run = self._mwh[start], levels - self._levels[start]
        share = run / np.where(levels > 0, self._levels[end] - self._levels[start], 1.0)
        mwh = np.where(share < 1, low + share * (self._mwh[end] - low), self._mwh[end])
        return floats([mwh, self._levels[start] * low - self._shortfalls[start] + run * (low + mwh) / 2])

    def total(self) -> "StraightCurves":
        """Return the one curve that is the sum of these."""
        levels, places = np.unique(self._levels, return_inverse=True)
        rises, runs = np.diff(self._mwh), np.diff(self._levels)
        inside = np.diff(self._owners) == 0
        ramps, steps = inside & (runs > _UPRIGHT) & (rises > 0), inside & (runs <= _UPRIGHT)
        slopes = _range_sums(places[:-1][ramps], places[1:][ramps], rises[ramps] / runs[ramps], len(levels))
        gains = np.empty((len(levels), 2))
        gains[0, 0] = self._mwh[np.append(True, ~inside)].sum()
        gains[1:, 0] = slopes[:-1] * np.diff(levels)
        gains[:, 1] = np.bincount(places[:-1][steps], rises[steps], len(levels))
        return StraightCurves([Piecewise(gains.cumsum(), levels.repeat(2))])


def _range_sums(starts: Indices, ends: Indices, values: Floats, size: int) -> Floats:
    """Sum, for each cell, the values whose range [start, end) holds it.

    Ranges are cut into aligned blocks. A running sum would be simpler, but taking one very steep slope
    out of it again would leave float error in everybody's payment.
    """
    sums, blocks = np.zeros(size), np.arange(size)
    while len(starts):
        sums += np.bincount(starts, values * (starts & 1), size)[blocks]
        sums += np.bincount(ends - 1, values * (ends & 1), size)[blocks]
        starts, ends, blocks = (starts + 1) >> 1, ends >> 1, blocks >> 1
        left = starts < ends
        starts, ends, values = starts[left], ends[left], values[left]
    return sums
