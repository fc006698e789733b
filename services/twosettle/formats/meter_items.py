"""Reads a meter or price file as the values that are to be sent."""

from twosettle.formats.account import warn
from twosettle.formats.faults import inside
from twosettle.formats.items import FileValues, Item
from twosettle.formats.options import ReadOptions
from twosettle.formats.profiles.library import with_saved
from twosettle.formats.questions import ask, pick
from twosettle.formats.readers import read_meters, read_prices
from twosettle.formats.sources import Source, source_name


def _stated(**fields: object) -> Item:
    return {name: value for name, value in fields.items() if value}


def reading_items(source: Source, options: ReadOptions, version: int, overrule: bool = False) -> FileValues:
    """The whole file is read first, so that a fault in its last line sends nothing."""
    meters = read_meters(source, options)
    every = _stated(version=version, overrule=overrule)
    shared = [_stated(meter=each.name, direction=each.direction) | every for each in meters]
    return FileValues("reading", meters, shared)


def price_items(
    source: Source,
    options: ReadOptions,
    market: str,
    currency: str | None,
    version: int,
    overrule: bool = False,
    has_nodes: bool = False,
) -> FileValues:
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
    return FileValues("price", prices, shared)
