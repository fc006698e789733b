"""The supply curves of a whole book, whatever the kinds of its forecasts."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from twosettle.mechanisms.arrays import Floats, Indices
from twosettle.mechanisms.assignment.curves import Curves, StraightCurves
from twosettle.mechanisms.forecast.distribution import Distribution
from twosettle.mechanisms.forecast.piecewise import Piecewise


class _Group(NamedTuple):
    curves: Curves
    members: Indices


class Fleet:
    """Holds every generator's curve. The straight ones are summed once, and the curved at each level."""

    def __init__(self, outputs: Sequence[Distribution]) -> None:
        self.size = len(outputs)
        self.top_mwh = sum(output.top for output in outputs)
        straight = {place: each for place, each in enumerate(outputs) if isinstance(each, Piecewise)}
        self._curved: list[_Group] = []
        if len(straight) < len(outputs):
            from twosettle.mechanisms.assignment.smooth_curves import smooth_curves

            self._curved = [_Group(*each) for each in smooth_curves(outputs)]
        self._groups = list(self._curved)
        self._straight_total = None
        if straight:
            curves = StraightCurves(list(straight.values()))
            self._groups.append(_Group(curves, np.array(list(straight))))
            self._straight_total = curves.total()

    def own(self, owners: Indices, levels: Floats) -> Floats:
        """Return each owner's MWh at its level, and the area up to there."""
        rows = np.empty((2, len(owners)))
        for curves, members in self._groups:
            within = np.minimum(members.searchsorted(owners), len(members) - 1)
            here = members[within] == owners
            rows[:, here] = curves.at(within[here], levels[here])
        return rows

    def straight_total(self, levels: Floats) -> Floats:
        if self._straight_total is None:
            return np.zeros((2, len(levels)))
        return self._straight_total.at(np.zeros(len(levels), np.intp), levels)

    def curved_total(self, levels: Floats) -> Floats:
        """Sum the curved forecasts at each level, which costs a pass over them for each distinct level."""
        rows = np.zeros((2, len(levels)))
        if not self._curved:
            return rows
        distinct, places = np.unique(levels, return_inverse=True)
        for curves, members in self._curved:
            for column, level in enumerate(distinct):
                rows[:, column] += curves.at(np.arange(len(members)), np.full(len(members), level)).sum(
                    axis=1
                )
        return rows[:, places]
