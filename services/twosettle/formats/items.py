"""The rows of a meter or price file, as items of a message on `readings`."""

from collections.abc import Iterator, Sequence
from functools import lru_cache
from itertools import islice
from typing import Any

from twosettle.events.fields import instant_text
from twosettle.formats import ReadOptions, Source, read_prices
from twosettle.formats.account import warn
from twosettle.formats.clock import moment
from twosettle.formats.profiles.library import with_saved
from twosettle.formats.readers import read_meters
from twosettle.formats.series import Series

Item = dict[str, Any]


def _marks(**fields: object) -> Item:
    return {name: value for name, value in fields.items() if value}


class _ReadingItems(Sequence[Item]):
    """Each is made as it is needed, since an item takes many times the memory of a reading in a series."""

    def __init__(self, meters: list[Series], shared: Item) -> None:
        self._meters, self._shared = meters, shared

    def __len__(self) -> int:
        return sum(len(meter.values) for meter in self._meters)

    def __getitem__(self, index: Any) -> Any:
        places = range(len(self))[index]
        if isinstance(places, int):
            return next(islice(self, places, None))
        return list(islice(self, places.start, places.stop, places.step))

    def __iter__(self) -> Iterator[Item]:
        at = lru_cache(maxsize=2**17)(lambda seconds: instant_text(moment(seconds)))
        return (
            {
                "meter": meter.name,
                "start": at(start),
                "end": at(end),
                "value": f"{mwh:.12f}",
                "unit": "MWh",
                "quality": "estimated" if estimated else "actual",
                **self._shared,
            }
            for meter in self._meters
            for start, end, mwh, estimated in zip(
                meter.starts, meter.ends, meter.values, meter.estimated, strict=True
            )
        )


def reading_items(
    source: Source, options: ReadOptions, version: int, overrule: bool = False
) -> Sequence[Item]:
    """The whole file is read first, so that a fault in its last line sends nothing."""
    return _ReadingItems(read_meters(source, options), {"version": version} | _marks(overrule=overrule))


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
    items = [
        {"market": market, "start": instant_text(start), "end": instant_text(end)}
        | {"price": f"{price:.12f}", "version": version}
        | _marks(node=node, quality=quality == "estimated" and quality, overrule=overrule)
        for start, end, price, node, quality in read_prices(source, options, currency)
    ]
    if "node" in items[0] and not has_nodes:
        warn(f"the prices are by node, and {market} has no network: --where picks one node's")
    return items
