"""Reads meter data, prices, forecasts and bids from the files that people really have.

>>> upload = ("farm.csv", b"Start (UTC);Power [MW]\\n2025-01-01 00:00;10\\n2025-01-01 00:15;8,4\\n")
>>> [(reading.meter, str(reading.mwh)) for reading in read_readings(upload, ReadOptions())]
[('farm', '2.5'), ('farm', '2.1')]
"""

from twosettle.formats.options import ReadOptions
from twosettle.formats.readers import read_bids, read_prices, read_readings, read_series
from twosettle.formats.rows import FileBid, FilePrice, FileReading, SeriesRow
from twosettle.formats.sources import Source

__all__ = [
    "FileBid",
    "FilePrice",
    "FileReading",
    "ReadOptions",
    "SeriesRow",
    "Source",
    "read_bids",
    "read_prices",
    "read_readings",
    "read_series",
]
