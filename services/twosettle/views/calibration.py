"""Whether output falls below each quantile of the forecast as often as the quantile says.

An output's *rank* is the share of its forecast that lies below it. Honest forecasts give ranks that are
uniform from 0 to 1, and hopeful ones give low ranks. The same low mean says more as the days go by:

>>> [round(chance_of_ranks([0.3] * days), 3) for days in (1, 7, 30)]
[0.777, 0.17, 0.001]
"""

from collections.abc import Sequence

import numpy as np

from twosettle.mechanisms.arrays import Floats
from twosettle.mechanisms.forecast import Distribution

LEVELS = np.arange(1, 20) / 20


def share_below(forecast: Distribution, output_mwh: float) -> Floats:
    """Returns, for each of LEVELS, 1 if the output is below that quantile and 0 if it is above.

    An output on a point mass, such as a calm, is spread over the levels that the mass spans.
    Otherwise a perfect forecast of calms would look wrong.
    """
    low, high = float(forecast.cdf_below(output_mwh)), float(forecast.cdf(output_mwh))
    if high - low < 1e-12:
        return (high <= LEVELS).astype(np.float64)
    return ((LEVELS - low) / (high - low)).clip(0.0, 1.0)


def pinball_loss(forecast: Distribution, output_mwh: float) -> float:
    """Returns the mean pinball loss over LEVELS, in MWh. An honest forecast makes it least."""
    errors = output_mwh - forecast.quantile(LEVELS)
    return float(np.maximum(LEVELS * errors, (LEVELS - 1) * errors).mean())


def rank(forecast: Distribution, output_mwh: float) -> float | None:
    """Returns the forecast's level at the output, mid-way up a point mass. A certainty come true has none."""
    low, high = float(forecast.cdf_below(output_mwh)), float(forecast.cdf(output_mwh))
    return None if high - low > 1 - 1e-12 else (low + high) / 2


def chance_of_ranks(daily_means: Sequence[float]) -> float:
    """Bounds how often honest forecasts would give ranks as low as these.

    Weather makes a day's errors go together. However closely they do, their mean rank spreads no more than
    one uniform rank. So this is Chernoff's bound for a sum of independent uniform ranks, one a day.
    """
    tilts = np.geomspace(1e-3, 1e6, 1_000)
    logs = tilts * sum(daily_means) + len(daily_means) * np.log(-np.expm1(-tilts) / tilts)
    return float(np.exp(min(0.0, logs.min())))
