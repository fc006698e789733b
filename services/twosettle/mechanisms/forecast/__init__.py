"""A forecast as its author writes it, and the distribution of output that it stands for.

>>> wind = read_forecast({"kind": "discrete", "mwh": [0, 4], "probability": [0.25, 0.75]}).distribution()
>>> wind.mean, float(wind.cdf(0)), float(wind.shortfall(2))
(3.0, 0.25, 0.5)
"""

from twosettle.mechanisms.forecast.distribution import Distribution
from twosettle.mechanisms.forecast.kinds import Forecast, read_forecast

__all__ = ["Distribution", "Forecast", "read_forecast"]
