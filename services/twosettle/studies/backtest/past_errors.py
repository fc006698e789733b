"""Turns a point forecast into a distribution, from the errors that were known at its gate."""

from bisect import bisect_right
from collections.abc import Sequence
from datetime import datetime, time, timedelta, tzinfo
from typing import NamedTuple

import numpy as np

from twosettle.mechanisms.arrays import Floats
from twosettle.studies.backtest.history import PlantPeriod

FEWEST_ERRORS = 100
MOST_NEIGHBOURS = 1_000
LEVELS = [step / 20 for step in range(21)]


class Gate(NamedTuple):
    """Says when bidding for a day ends, in local time."""

    zone: tzinfo
    at: time = time(12)
    days_before: int = 1

    def before(self, start: datetime) -> datetime:
        """Return the gate of the period that starts then. It is never later than that start."""
        day = start.astimezone(self.zone).date() - timedelta(days=self.days_before)
        return min(datetime.combine(day, self.at, self.zone), start)


def _quantiles(point: float, past_points: Floats, past_errors: Floats) -> Floats:
    """Add the errors of similar past forecasts to a point forecast, all in shares of the capacity.

    A calm forecast can only err upward, so only similar ones are used.
    """
    count = min(max(len(past_points) // 5, FEWEST_ERRORS // 2), MOST_NEIGHBOURS)
    distance = np.abs(past_points - point)
    # Equally near forecasts all count, such as every night of a solar plant.
    near = distance <= np.partition(distance, count - 1)[count - 1]
    return np.maximum.accumulate(np.quantile(point + past_errors[near], LEVELS).clip(0.0, 1.0))


def from_past_errors(periods: Sequence[PlantPeriod], gate: Gate) -> list[PlantPeriod]:
    """Give each period, in time order, a forecast from earlier errors, if there are enough of them."""
    known = [
        (each.end, each.point_mwh / each.capacity_mwh, each.output_mwh / each.capacity_mwh)
        for each in periods
        if each.point_mwh is not None and each.output_mwh is not None and each.capacity_mwh
    ]
    ends = [end for end, _, _ in known]
    points = np.array([point for _, point, _ in known])
    errors = np.array([output - point for _, point, output in known])
    filled = []
    for period in periods:
        count, capacity_mwh = bisect_right(ends, gate.before(period.start)), period.capacity_mwh
        if count >= FEWEST_ERRORS and period.point_mwh is not None and capacity_mwh:
            shares = _quantiles(period.point_mwh / capacity_mwh, points[:count], errors[:count])
            forecast = {"kind": "quantiles", "probability": LEVELS, "mwh": (shares * capacity_mwh).tolist()}
            period = period._replace(forecast=forecast | {"capacity_mwh": capacity_mwh})
        filled.append(period)
    return filled
