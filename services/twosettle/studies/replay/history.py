from twosettle.formats.forecasts import PastPeriod, QuantileColumns, read_history

__all__ = ["PastPeriod", "QuantileColumns", "read_history"]
