"""The law of the plants' total output, in Wh, with all of them and without each."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from twosettle.core.money import MICRO
from twosettle.mechanisms.forecast import Distribution
from twosettle.mechanisms.forecast.distribution import Floats, floats
from twosettle.mechanisms.forecast.piecewise import Piecewise

MOST_EXACT_LEVELS = 2_001
_NEVER = 1e-14
_LEVELS = (1 - np.cos(np.linspace(0, np.pi, 1_025))) / 2


class Pool(NamedTuple):
    law: Piecewise
    without: Callable[[int], Piecewise]
    error_wh: float = 0.0
    """No expected shortfall under `law` is further than this from the true one."""


class Outcomes(NamedTuple):
    """`wh` has a row for each plant and a column for each outcome."""

    wh: Floats
    probability: Floats
    error_wh: float = 0.0


def in_wh(mwh: Floats) -> Floats:
    """Whole where it was written so, since a promise often ends exactly at an output."""
    wh = mwh * MICRO
    return np.where(np.abs(wh - wh.round()) < 1e-3, wh.round(), wh)


def as_pieces(output: Distribution) -> tuple[Piecewise, float]:
    """With the mean distance between the two laws' quantiles, which bounds every error that follows."""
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


def _cell_ends(law: Piecewise, levels: Floats) -> Floats:
    """The quantile at both ends of each cell between `levels`, in turn. No cell holds a bend of the law."""
    end = law.levels.searchsorted(levels[1:]).repeat(2)
    share = (levels.repeat(2)[1:-1] - law.levels[end - 1]) / (law.levels[end] - law.levels[end - 1])
    return np.where(share < 1, law.mwh[end - 1] + share * (law.mwh[end] - law.mwh[end - 1]), law.mwh[end])


def _all_levels(laws: Sequence[Piecewise]) -> Floats:
    return np.unique(np.concatenate([[0.0, 1.0], *(law.levels for law in laws)]))


def in_step(laws: Sequence[Piecewise]) -> Pool:
    """A correlation of 1: the total's quantile is the sum of the quantiles."""
    levels = _all_levels(laws)
    ends = levels.repeat(2)[1:-1]
    total = sum((_cell_ends(law, levels) for law in laws), np.zeros(len(ends)))

    def law_of(wh: Floats) -> Piecewise:
        wh = np.maximum.accumulate(wh.clip(0))
        is_new = np.concatenate(([True], (np.diff(wh) > 0) | (np.diff(ends) > 0)))
        return Piecewise(wh[is_new], ends[is_new])

    return Pool(law_of(total), lambda plant: law_of(total - _cell_ends(laws[plant], levels)))


def outcomes_in_step(laws: Sequence[Piecewise], most: int) -> Outcomes:
    """Exact for point masses that need no more outcomes. Otherwise each is the mean of an equal slice."""
    levels = _all_levels(laws)
    if len(levels) > most + 1 or not all(map(is_discrete, laws)):
        levels = np.linspace(0, 1, most + 1)
    widths = np.diff(levels)
    means, error_wh = [], 0.0
    for law in laws:
        quantiles = law.quantile(levels)
        below = quantiles * levels - law.shortfall(quantiles)
        least = law.quantile(levels[:-1] + 1e-9 * widths)
        means.append((np.diff(below) / widths).clip(least, quantiles[1:]))
        error_wh += float(widths @ (quantiles[1:] - least)) / 2
    return Outcomes(floats(means).reshape(len(laws), len(widths)), widths, error_wh)


def is_discrete(law: Piecewise) -> bool:
    return not ((np.diff(law.mwh) > 0) & (np.diff(law.levels) > 0)).any()
