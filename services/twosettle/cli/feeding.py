"""The commands that feed the second settlement: meter files and prices."""

import json
import sys
from pathlib import Path
from typing import Annotated

import typer

from twosettle.cli.connection import connected
from twosettle.cli.metering import meter, price
from twosettle.cli.output import AsJson, say, show
from twosettle.cli.pushing import Version, push
from twosettle.cli.reading_options import telling, with_read_options
from twosettle.core.remote import Remote
from twosettle.events.fields import instant_text
from twosettle.formats import FilePrice, ReadOptions, read_prices
from twosettle.formats.items import price_items, reading_items

_PRICES_SHOWN = 20

Overrule = Annotated[
    bool, typer.Option("--overrule", help="As an operator, outrank whatever a feed has sent.")
]


@meter.command("push")
@connected
@with_read_options
def push_readings(
    remote: Remote,
    file: Path,
    options: ReadOptions,
    version: Version = 1,
    overrule: Overrule = False,
    as_json: AsJson = False,
) -> None:
    """Send what `meter read` shows to a market. Sending a file twice changes nothing."""
    with telling():
        items = reading_items(file, options, version, overrule)
    push(remote, "/readings", "readings", items, as_json)


@price.command("push")
@connected
@with_read_options
def push_prices(
    remote: Remote,
    file: Path,
    options: ReadOptions,
    market: Annotated[str, typer.Option()],
    version: Version = 1,
    overrule: Overrule = False,
    as_json: AsJson = False,
) -> None:
    """Send the real-time prices in a file."""
    found = next((each for each in remote.get("/markets") if each["id"] == market), None)
    currency, has_nodes = (found["currency"], "network" in found["terms"]) if found else (None, False)
    with telling():
        items = price_items(file, options, market, currency, version, overrule, has_nodes)
    push(remote, "/readings", "prices", items, as_json)


@price.command("read")
@with_read_options
def read_price_file(
    file: Annotated[Path, typer.Argument(help="A table, a workbook or an ENTSO-E document, or a zip.")],
    options: ReadOptions,
    as_json: AsJson = False,
) -> None:
    """Show the prices in a file, per MWh and in UTC. Nothing is stored."""
    with telling(only_warnings=as_json):
        prices = list(read_prices(file, options))
    if as_json:
        sys.stdout.writelines(map(_json_line, prices))
        return
    rows = [
        each._asdict()
        | {"start": instant_text(each.start), "end": instant_text(each.end), "price": f"{each.price:f}"}
        for each in prices[:_PRICES_SHOWN]
    ]
    show(rows, as_json, f"{'node' if prices[0].node else ''} start end quality price")
    if more := len(prices) - len(rows):
        say(f"... and {more:,} more; --json prints them all")
    values = [each.price for each in prices]
    say(f"\n{len(prices):,} prices, from {min(values):f} to {max(values):f}")


def _json_line(price: FilePrice) -> str:
    # Written by hand, since `json` would send the number through a float.
    node = f', "node": {json.dumps(price.node)}' if price.node else ""
    quality = ', "quality": "estimated"' if price.quality == "estimated" else ""
    times = f'"start": "{instant_text(price.start)}", "end": "{instant_text(price.end)}"'
    return f'{{{times}, "price": {price.price:f}{node}{quality}}}\n'
