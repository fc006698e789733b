"""The commands that feed the second settlement: meter files, prices and calls."""

from pathlib import Path
from typing import Annotated

import typer

from twosettle.cli.connection import connected, group
from twosettle.cli.meter import meter
from twosettle.cli.output import AsJson
from twosettle.cli.pushing import push
from twosettle.cli.reading_options import with_read_options
from twosettle.core.remote import Remote
from twosettle.errors import Refusal
from twosettle.formats import ReadOptions
from twosettle.formats.items import price_items, reading_items

app = typer.Typer()
price = group(app, "price", "Send real-time prices.")
call = group(app, "call", "Send the operator's calls on reserve.")
Version = Annotated[int, typer.Option(min=1, help="To correct what was sent before, give a higher one.")]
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
    push(remote, "/readings", "readings", reading_items(file, options, version, overrule), as_json)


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
    currencies = {each["id"]: each["currency"] for each in remote.get("/markets")}
    items = price_items(file, options, market, currencies.get(market), version, overrule)
    push(remote, "/readings", "prices", items, as_json)


@call.command("push")
@connected
def push_calls(
    remote: Remote,
    auction: str,
    called: Annotated[list[str] | None, typer.Argument(metavar="[PARTICIPANT=MWH]...")] = None,
    version: Version = 1,
    as_json: AsJson = False,
) -> None:
    """Say all that was called in a reserve auction. Name nobody where nothing was."""
    called_mwh = dict(each.partition("=")[::2] for each in called or ())
    if len(called_mwh) < len(called or ()):
        raise Refusal("repeated_participant", "a participant is named twice")
    push(
        remote,
        "/readings",
        "calls",
        [{"auction": auction, "called_mwh": called_mwh, "version": version}],
        as_json,
    )
