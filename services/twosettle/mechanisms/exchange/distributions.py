"""Computes the distribution of the plants' total output, in Wh, with all of them and without each."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from twosettle.core.money import MICRO
from twosettle.mechanisms.arrays import Floats, floats
from twosettle.mechanisms.forecast import Distribution
from twosettle.mechanisms.forecast.piecewise import Piecewise

MOST_EXACT_LEVELS = 2_001
_NEVER = 1e-14
_LEVELS = (1 - np.cos(np.linspace(0, np.pi, 1_025))) / 2


class Pool(NamedTuple):
    """Holds the total's distribution, and a function that gives it without one plant."""

    distribution: Piecewise
    without: Callable[[int], Piecewise]
    error_wh: float = 0.0
    """No expected shortfall under `distribution` is further than this from the true one."""


class Outcomes(NamedTuple):
    """Lists joint outputs. `wh` has a row for each plant and a column for each outcome."""

    wh: Floats
    probability: Floats
    error_wh: float = 0.0


def in_wh(mwh: Floats) -> Floats:
    """Convert to Wh, dropping float noise, since a promise often ends exactly at an output."""
    wh = mwh * MICRO
    return np.where(np.abs(wh - wh.round()) < 1e-3, wh.round(), wh)


def as_pieces(output: Distribution) -> tuple[Piecewise, float]:
    """Approximate a distribution by straight pieces.

    Also return the mean distance between the two sets of quantiles, which bounds every later error.
    """
    if isinstance(output, Piecewise) and len(np.unique(output.levels)) <= MOST_EXACT_LEVELS:
        return Piecewise(in_wh(output.mwh), output.levels), 0.0
    levels = np.union1d(_LEVELS, output.cdf_below(output.top))
    mwh = np.maximum.accumulate(output.quantile(levels))
    if not isinstance(output, Piecewise):
        # A capacity far beyond any likely output would stretch the last piece.
        mwh = np.minimum(mwh, output.quantile(1 - _NEVER))
    boxes = np.diff(levels) * np.diff(mwh)
    error = boxes.sum()
    if not isinstance(output, Piecewise):
        # A smooth CDF turns at most once. In every other piece it stays on one side of its chord.
        chords = np.diff(mwh) * (levels[1:] + levels[:-1]) / 2
        error = np.abs(chords - np.diff(output.shortfall(mwh))).sum() + boxes.max() / 2
        error += _NEVER * (output.top - mwh[-1])
    return Piecewise(in_wh(mwh), levels), float(error) * MICRO


def of_outcomes(outcomes: Outcomes) -> Pool:
    total = outcomes.wh.sum(axis=0)

    def without(plant: int) -> Piecewise:
        return Piecewise.from_masses((total - outcomes.wh[plant]).clip(0), outcomes.probability)

    return Pool(Piecewise.from_masses(total, outcomes.probability), without, outcomes.error_wh)


def _cell_ends(distribution: Piecewise, levels: Floats) -> Floats:
    """Return the quantile at both ends of each cell between `levels`. No cell may hold a knot."""
    end = distribution.levels.searchsorted(levels[1:]).repeat(2)
    share = (levels.repeat(2)[1:-1] - distribution.levels[end - 1]) / (
        distribution.levels[end] - distribution.levels[end - 1]
    )
    return np.where(
        share < 1,
        distribution.mwh[end - 1] + share * (distribution.mwh[end] - distribution.mwh[end - 1]),
        distribution.mwh[end],
    )


def _all_levels(distributions: Sequence[Piecewise]) -> Floats:
    return np.unique(np.concatenate([[0.0, 1.0], *(distribution.levels for distribution in distributions)]))


def in_step(distributions: Sequence[Piecewise]) -> Pool:
    """Pool plants with a correlation of 1, for which the total's quantile is the sum of their quantiles."""
    levels = _all_levels(distributions)
    ends = levels.repeat(2)[1:-1]
    total = sum((_cell_ends(distribution, levels) for distribution in distributions), np.zeros(len(ends)))

    def total_of(wh: Floats) -> Piecewise:
        wh = np.maximum.accumulate(wh.clip(0))
        is_new = np.concatenate(([True], (np.diff(wh) > 0) | (np.diff(ends) > 0)))
        return Piecewise(wh[is_new], ends[is_new])

    return Pool(total_of(total), lambda plant: total_of(total - _cell_ends(distributions[plant], levels)))


def outcomes_in_step(distributions: Sequence[Piecewise], most: int) -> Outcomes:
    """List at most `most` outcomes for a correlation of 1.

    They are exact for point masses that need no more. Otherwise each is the mean of an equal slice.
    """
    levels = _all_levels(distributions)
    if len(levels) > most + 1 or not all(map(is_discrete, distributions)):
        levels = np.linspace(0, 1, most + 1)
    widths = np.diff(levels)
    means, error_wh = [], 0.0
    for distribution in distributions:
        quantiles = distribution.quantile(levels)
        below = quantiles * levels - distribution.shortfall(quantiles)
        least = distribution.quantile(levels[:-1] + 1e-9 * widths)
        means.append((np.diff(below) / widths).clip(least, quantiles[1:]))
        error_wh += float(widths @ (quantiles[1:] - least)) / 2
    return Outcomes(floats(means).reshape(len(distributions), len(widths)), widths, error_wh)


def is_discrete(distribution: Piecewise) -> bool:
    return not ((np.diff(distribution.mwh) > 0) & (np.diff(distribution.levels) > 0)).any()
