"""The rows of a meter or price file, as items of a message on `readings`."""

from typing import Any

from twosettle.events.fields import instant_text
from twosettle.formats import ReadOptions, Source, read_prices, read_readings
from twosettle.formats.account import warn
from twosettle.formats.profiles.library import with_saved

Item = dict[str, Any]


def _marks(**fields: object) -> Item:
    return {name: value for name, value in fields.items() if value}


def reading_items(source: Source, options: ReadOptions, version: int, overrule: bool = False) -> list[Item]:
    """The whole file is read first, so that a fault in its last line sends nothing."""
    return [
        {"meter": meter, "start": instant_text(start), "end": instant_text(end), "value": f"{mwh:.12f}"}
        | {"unit": "MWh", "quality": quality, "version": version}
        | _marks(overrule=overrule)
        for meter, start, end, mwh, quality in read_readings(source, options)
    ]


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
