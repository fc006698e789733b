"""Reads meter data, prices, forecasts and bids from the files that people really have.

>>> upload = ("farm.csv", b"Start (UTC);Power [MW]\\n2025-01-01 00:00;10\\n2025-01-01 00:15;8,4\\n")
>>> [(meter.name, (meter.amounts / 10**15).tolist()) for meter in read_meters(upload, ReadOptions())]
[('farm', [2.5, 2.1])]
"""

from twosettle.formats.bids.fields import FileBid
from twosettle.formats.bids.reader import read_bids
from twosettle.formats.options import ReadOptions
from twosettle.formats.readers import SeriesRow, read_meters, read_prices, read_series
from twosettle.formats.series import Series
from twosettle.formats.sources import Source

__all__ = [
    "FileBid",
    "ReadOptions",
    "Series",
    "SeriesRow",
    "Source",
    "read_bids",
    "read_meters",
    "read_prices",
    "read_series",
]
