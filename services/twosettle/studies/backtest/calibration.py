"""Whether output falls below each quantile of the forecast as often as the quantile says."""

import numpy as np

from twosettle.mechanisms.forecast import Distribution
from twosettle.mechanisms.forecast.distribution import Floats

LEVELS = np.arange(1, 20) / 20


def share_below(forecast: Distribution, output_mwh: float) -> Floats:
    """For each of LEVELS, 1 if the output is below that quantile, and 0 if it is above.

    An output on a point mass, such as a calm, is spread over the levels that the mass spans.
    Otherwise a perfect forecast of calms would look wrong.
    """
    low, high = float(forecast.cdf_below(output_mwh)), float(forecast.cdf(output_mwh))
    if high - low < 1e-12:
        return (high <= LEVELS).astype(np.float64)
    return ((LEVELS - low) / (high - low)).clip(0.0, 1.0)
