"""Turns the series of a meter or price file into the items of a message on `readings`."""

from collections.abc import Iterator, Sequence
from itertools import islice
from typing import Any

import numpy as np

from twosettle.formats.account import warn
from twosettle.formats.faults import inside
from twosettle.formats.options import ReadOptions
from twosettle.formats.profiles.library import with_saved
from twosettle.formats.questions import ask, pick
from twosettle.formats.readers import read_meters, read_prices
from twosettle.formats.series import QUALITIES, Series
from twosettle.formats.sources import Source, source_name
from twosettle.formats.writing import amount_texts, time_texts

Item = dict[str, Any]


class SeriesItems(Sequence[Item]):
    """Makes each item as it is needed, since an item takes many times the memory of a row of a series."""

    def __init__(self, series: list[Series], shared: list[Item], amount_field: str) -> None:
        """`shared` has, for each series, the fields that all of its items have."""
        self.series, self.shared, self._amount_field = series, shared, amount_field

    def __len__(self) -> int:
        return sum(map(len, self.series))

    def __getitem__(self, index: Any) -> Any:
        places = range(len(self))[index]
        if isinstance(places, int):
            return next(islice(self, places, None))
        return list(islice(self, places.start, places.stop, places.step))

    def __iter__(self) -> Iterator[Item]:
        for series, shared in zip(self.series, self.shared, strict=True):
            for part in series.parts():
                # Twelve places are far finer than the Wh in which readings are settled.
                amounts = amount_texts((part.amounts + 500) // 1000 * 1000)
                qualities = np.array(QUALITIES)[part.qualities]
                columns = (time_texts(part.starts), time_texts(part.ends), amounts, qualities)
                texts = (each.astype(str).tolist() for each in columns)
                for start, end, value, quality in zip(*texts, strict=True):
                    yield shared | {"start": start, "end": end, self._amount_field: value, "quality": quality}


def _stated(**fields: object) -> Item:
    return {name: value for name, value in fields.items() if value}


def reading_items(
    source: Source, options: ReadOptions, version: int, overrule: bool = False
) -> Sequence[Item]:
    """The whole file is read first, so that a fault in its last line sends nothing."""
    meters = read_meters(source, options)
    every = _stated(unit="MWh", version=version, overrule=overrule)
    shared = [_stated(meter=each.name, direction=each.direction) | every for each in meters]
    return SeriesItems(meters, shared, "value")


def price_items(
    source: Source,
    options: ReadOptions,
    market: str,
    currency: str | None,
    version: int,
    overrule: bool = False,
    has_nodes: bool = False,
) -> list[Item]:
    """In a market with nodes, a file is read by node unless the options pick one series from it."""
    options = with_saved(options)
    if has_nodes and not (options.column or options.where):
        options = options.model_copy(update={"by_node": True})
    prices = read_prices(source, options, currency)
    if not options.kind and (kind := prices[0].kind) != "real_time":
        choices = {kind: f"As {kind} prices", "real_time": "As real-time prices, to settle deviations"}
        with inside(source_name(source)):
            cause = f"it holds {'day-ahead' if kind == 'spot' else kind} prices, and no real-time ones"
            raise ask("mixed_series", cause, pick("kind", choices), "How are they to be sent?")
    if prices[0].node and not has_nodes:
        warn(f"the prices are by node, and {market} has no network")
    every = _stated(market=market, version=version, overrule=overrule)
    shared = [every | _stated(node=each.node, kind=each.kind) for each in prices]
    return list(SeriesItems(prices, shared, "price"))
